"""IEC 61850 data models, and an MMS server for them."""
