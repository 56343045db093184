"""Modbus TCP servers, each in its own thread, answering for any unit."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Collection, Sequence

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

_READ_COILS, _READ_REGISTERS, _WRITE_COILS = 1, (3, 4), (5, 15)
_Action = Callable[[int, int, int, list[int], Sequence[int] | None], ExcCodes | None]


class Server:
    """Raises OSError if it cannot listen."""

    def __init__(self, address: str, port: int, registers: int, coils: int, action: _Action) -> None:
        async def act(
            code: int, _start: int, first: int, count: int, memory: list[int], values: Sequence[int] | None
        ) -> ExcCodes | None:
            return action(code, first, count, memory, values)

        async def start() -> ModbusTcpServer:
            bits = [SimData(0, values=[False] * coils, datatype=DataType.BITS)]
            words = [SimData(0, count=registers, datatype=DataType.REGISTERS)]
            device = SimDevice(0, simdata=(bits, bits[:], words, words[:]), action=act)
            server = ModbusTcpServer(device, address=(address, port))
            await server.serve_forever(background=True)
            return server

        socket.create_server((address, port)).close()  # pymodbus would hide the cause
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs each bad request with a dump
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(start())
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def close(self) -> None:
        stopping = self._server.shutdown()  # type: ignore[no-untyped-call]
        asyncio.run_coroutine_threadsafe(stopping, self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def serve_registers(address: str, port: int, count: int, current: Callable[[], Sequence[int]]) -> Server:
    """Read-only registers, as both input and holding registers."""

    def action(
        code: int, _first: int, _count: int, memory: list[int], _values: Sequence[int] | None
    ) -> ExcCodes | None:
        if code not in _READ_REGISTERS:
            return ExcCodes.ILLEGAL_FUNCTION
        memory[:count] = current()
        return None

    return Server(address, port, count, 16, action)


def serve_coils(
    address: str, port: int, coils: Collection[int], on_write: Callable[[int, bool], None]
) -> Server:
    """Remote I/O. `on_write` is called in the server's thread for each coil written, changed or not."""

    def action(
        code: int, first: int, _count: int, _memory: list[int], values: Sequence[int] | None
    ) -> ExcCodes | None:
        if code != _READ_COILS and code not in _WRITE_COILS:
            return ExcCodes.ILLEGAL_FUNCTION
        written = list(enumerate(values or (), first))
        if any(coil not in coils for coil, _ in written):
            return ExcCodes.ILLEGAL_ADDRESS
        for coil, value in written:
            on_write(coil, bool(value))
        return None

    return Server(address, port, 1, (max(coils, default=0) // 16 + 1) * 16, action)
