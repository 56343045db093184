"""A memory barrier, for memory that the kernel or another process writes at the same time."""

import threading


def barrier() -> None:
    """No read or write before this call is overtaken by one after it.

    x86 keeps the orders that a ring needs by itself; ARM does not. Python has no fence, but a lock's release
    followed by an acquire is one on ARMv8, and on ARMv7 each of the two holds a full barrier.
    """
    lock = threading.Lock()
    lock.acquire()
    lock.release()
    lock.acquire()
