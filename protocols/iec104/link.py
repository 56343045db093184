"""One master's connection. The library numbers, acknowledges and tests it; this tells what has arrived."""

import asyncio
from typing import Any

from protocols.iec104.asdu import Request
from protocols.tcp import Place

K, W = 12, 8
T1_S, T2_S, T3_S = 15, 10, 20


class Link:
    """Belongs to the server's event loop. Whatever waits on it raises ConnectionError once it is closed."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._window = asyncio.Semaphore(K)  # so that an answer never queues behind a backlog
        self._deliveries: set[asyncio.Task[bool]] = set()
        self._unacknowledged = 0
        self._switches: asyncio.Queue[bool] = asyncio.Queue()
        connection.register_enabled_cb(self._switches.put_nowait)
        self.source: Place = tuple(connection.info.remote_addr)

    @property
    def started(self) -> bool:
        """Between STARTDT and STOPDT."""
        return bool(self._connection.is_enabled)

    async def next_switch(self, started: bool) -> None:
        """Until STARTDT, or STOPDT. None is missed, however quickly the other follows."""
        while await self._switches.get() != started:
            pass

    async def receive(self) -> Request:
        """What comes before STARTDT could not be answered, and is dropped."""
        while True:
            data = await self._connection.receive()
            self._must_be_open()
            if self.started:
                return Request(bytes(data))

    async def send(self, asdu: bytes) -> asyncio.Future[bool]:
        """Waits only for room in the window. The future is true once the master has acknowledged the ASDU."""
        await self._window.acquire()
        delivery = asyncio.create_task(self._deliver(asdu))
        self._deliveries.add(delivery)
        delivery.add_done_callback(self._deliveries.discard)
        self._must_be_open()
        return delivery

    def close(self) -> None:
        self._connection.close()

    def _must_be_open(self) -> None:
        if not self._connection.is_open:
            raise ConnectionError

    async def _deliver(self, asdu: bytes) -> bool:
        self._unacknowledged += 1
        try:
            await self._connection.send(asdu, wait_ack=True)
        except ConnectionError:
            return False
        finally:
            self._window.release()
        self._unacknowledged -= 1
        if self._connection.is_open:
            return True
        # When a write fails, the library can report earlier frames as acknowledged that were not. So a report
        # that comes with the end of the connection counts only if no frame has failed.
        await self._connection.wait_closed()
        return not self._unacknowledged
