"""From frames to blocks of samples, with supervision. Live and replay share it; it does no I/O."""
