"""Modbus TCP servers, each in its own thread, answering for any unit.

Not pymodbus's: its server answers only the first of several requests in a segment, and the parts below that
are not public, and are renamed between patch releases.
"""

import asyncio
import socket
import struct
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from protocols.modbus import requests
from protocols.modbus.reads import read_registers

MOST_CONNECTIONS = 32  # one more closes the one that has been silent longest
_HEADER = struct.Struct("!HHHB")  # transaction, protocol 0, length of what follows it, unit
_LONGEST_PDU = 253


class ModbusListener:
    """Answers each request of a connection in turn. Raises OSError if it cannot listen."""

    def __init__(self, address: str, port: int, answer: Callable[[bytes], bytes]) -> None:
        self._port, self._answer = port, answer
        self._connections: dict[asyncio.StreamWriter, None] = {}  # the longest silent first
        self._own_client: tuple[str, int] | None = None
        listener = socket.create_server((address, port))
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, sock=listener))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def ask(self, address: str, timeout_s: float) -> None:
        """Read a register as a client does, but push no client out. Raises OSError if that fails."""
        with socket.socket() as link:
            link.settimeout(timeout_s)
            link.bind((address, 0))
            self._own_client = link.getsockname()
            link.connect((address, self._port))
            read_registers(link, 0, 1)

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
        self._loop.run_until_complete(self._stop())
        self._loop.close()

    async def _stop(self) -> None:
        self._server.close()
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            for writer in self._connections:
                writer.transport.abort()
            await asyncio.wait(others, timeout=0.01)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if (
            len(self._connections) >= MOST_CONNECTIONS
            and writer.get_extra_info("peername") != self._own_client
        ):
            longest_silent = next(iter(self._connections))
            del self._connections[longest_silent]
            longest_silent.transport.abort()
        with suppress(OSError, asyncio.IncompleteReadError):
            # asyncio does this only for listeners that it made itself.
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not writer.is_closing():
                self._connections.pop(writer, None)
                self._connections[writer] = None
                transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
                if protocol or not 1 < length <= 1 + _LONGEST_PDU:
                    break  # not Modbus, and there is no telling where the next request begins
                pdu = self._answer_or_fail(await reader.readexactly(length - 1))
                writer.write(_HEADER.pack(transaction, 0, 1 + len(pdu), unit) + pdu)
                await writer.drain()
                await asyncio.sleep(0)  # a client with a long queue takes turns with the others
        self._connections.pop(writer, None)
        writer.close()

    def _answer_or_fail(self, request: bytes) -> bytes:
        try:
            return self._answer(request)
        except Exception:  # the client learns of it, where a traceback for each poll would drown the log
            return requests.refused(request, requests.DEVICE_FAILURE)


def serve_registers(address: str, port: int, current: Callable[[], Sequence[int]]) -> ModbusListener:
    """Read-only registers, as both input and holding registers."""
    return ModbusListener(address, port, lambda request: requests.answer_registers(request, current()))


def serve_coils(
    address: str, port: int, coils: Collection[int], on_write: Callable[[int, bool], None]
) -> ModbusListener:
    """Remote I/O. `on_write` is called in the server's thread for each coil written, changed or not."""
    return ModbusListener(address, port, requests.CoilBank(coils, on_write).answer)
