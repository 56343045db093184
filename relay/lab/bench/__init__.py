"""The benchmark: the real daemon under load, measured from outside."""
