"""The protection process's end of the channel that commands come by.

It is apart from the events' channel, so that a server's thread can wait for its answer while the station process's
own loop waits for that server.
"""

import pickle
import socket
from contextlib import suppress

from relay.service.messages import InForce, Order, StandingCommands

LARGEST_BYTES = 1 << 16


class OrderChannel:
    """It lasts as long as one station process, and never waits."""

    def __init__(self, channel: socket.socket) -> None:
        channel.setblocking(False)
        self._channel = channel
        self._taken = 0
        self._told: InForce | None = None

    def take(self, now_s: float) -> list[Order]:
        """Those whose givers still wait. One that has been reported as failed must not be obeyed after all."""
        orders: list[Order] = []
        with suppress(OSError):
            while data := self._channel.recv(LARGEST_BYTES):
                if (order := pickle.loads(data)).expires_s >= now_s:
                    orders.append(order)
                    self._taken = order.number
        return orders

    def report(self, standing: StandingCommands) -> None:
        """What is in force, once the orders taken have been obeyed."""
        if (news := InForce(self._taken, standing)) != self._told:
            with suppress(OSError):
                self._channel.send(pickle.dumps(news), socket.MSG_NOSIGNAL)
                self._told = news

    def close(self) -> None:
        self._channel.close()
