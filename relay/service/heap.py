"""Keeps the protection process's freed memory for the next turn."""

import ctypes

KEPT_BYTES = 16 << 20
LARGEST_KEPT_BLOCK = 4 << 20  # a turn's arrays are smaller; a history or a ring goes back at once
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """glibc would hand a turn's arrays back to the kernel, and the next turn would fault each page in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_TRIM_THRESHOLD, KEPT_BYTES)
        mallopt(_MMAP_THRESHOLD, LARGEST_KEPT_BLOCK)
