"""The daemon: a protection process and a station process."""
