import asyncio
from types import SimpleNamespace

import pytest

from protocols.iec104.link import Link


class EndingConnection:
    """As the library's: it ends, and then reports on its frames. Only b"fails" is reported as failed."""

    info = SimpleNamespace(remote_addr=("127.0.0.1", 1))

    def __init__(self):
        self.is_open, self.ended = True, asyncio.Event()

    def register_enabled_cb(self, callback):
        pass

    async def send(self, data, wait_ack):
        await self.ended.wait()
        if data == b"fails":
            raise ConnectionError

    async def wait_closed(self):
        await asyncio.sleep(0)


@pytest.mark.parametrize(("last", "arrived"), [(b"second", [True, True]), (b"fails", [False, False])])
def test_an_acknowledgement_that_comes_with_the_end_counts_only_if_no_frame_has_failed(last, arrived):
    async def deliver():
        connection = EndingConnection()
        link = Link(connection)
        deliveries = [await link.send(b"first"), await link.send(last)]
        await asyncio.sleep(0)
        connection.is_open = False
        connection.ended.set()
        return await asyncio.gather(*deliveries)

    assert asyncio.run(deliver()) == arrived
