"""TLS with client certificates, ended in Python's `ssl` in front of a server that has none."""
