"""The daemon's log. It never waits for its reader, because protection must not."""

import os
import select
from collections import deque
from typing import Any

import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

from settings.text import printable

MOST_WAITING = 2000


class LogSink:
    """Keeps lines until their reader can take them, and drops the oldest if it never does."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLOUT)
        self._lines: deque[bytes] = deque(maxlen=MOST_WAITING)

    def msg(self, line: str) -> None:
        self._lines.append(line.encode(errors="backslashreplace") + b"\n")
        self.flush()

    debug = info = warning = error = critical = msg

    def flush(self) -> None:
        while self._lines and self._poll.poll(0):
            line = self._lines.popleft()
            try:
                written = os.write(self._descriptor, line[: select.PIPE_BUF])
            except OSError:  # a full disk, or a reader that has gone
                return
            if written < len(line):
                self._lines.appendleft(line[written:])


def configure(sink: LogSink, as_json: bool) -> FilteringBoundLogger:
    render: list[Processor] = [structlog.processors.JSONRenderer()]
    if not as_json:
        render = [_printable, structlog.dev.ConsoleRenderer(colors=False, sort_keys=False, pad_event_to=0)]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            *render,
        ],
        logger_factory=lambda *_: sink,
    )
    log: FilteringBoundLogger = structlog.get_logger().bind()
    return log


def _printable(_logger: Any, _level: str, entry: EventDict) -> EventDict:
    return {
        key: printable(value).replace("\n", "\\n") if isinstance(value, str) and key != "exception" else value
        for key, value in entry.items()
    }
