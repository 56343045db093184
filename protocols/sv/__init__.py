"""Sampled values: IEC 61850-9-2LE and IEC 61869-9."""
