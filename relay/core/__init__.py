"""Samples in, events out: no sockets, files, threads, logging or wall clock."""
