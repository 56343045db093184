"""Modbus TCP: a client that holds coils, and a server."""
