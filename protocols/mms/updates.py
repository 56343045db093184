"""Writes to the server's model from a thread of its own.

A write needs the lock that the library holds through each client's request. So a caller that wrote for itself would
wait for a change of setting group, and for ever if the library hung.
"""

import queue
import threading
from collections.abc import Callable

SHOWN_WITHIN_S = 1.0


class Updates:
    """Runs writes in the order given."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, write: Callable[[], None]) -> None:
        self._queue.put(write)

    def check(self) -> None:
        """Raises what an earlier write raised."""
        if self._failure:
            raise self._failure

    def wait(self) -> None:
        """Until those given so far are made, or SHOWN_WITHIN_S."""
        reached = threading.Event()
        self.add(reached.set)
        reached.wait(SHOWN_WITHIN_S)

    def close(self) -> None:
        """Later writes are never made."""
        self._queue.put(None)
        self._thread.join()

    def _run(self) -> None:
        while write := self._queue.get():
            try:
                write()
            except Exception as error:
                self._failure = error
