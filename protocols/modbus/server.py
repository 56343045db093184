"""Modbus TCP servers, each in its own thread, answering for any unit."""

import asyncio
import logging
import socket
import struct
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from pymodbus.constants import ExcCodes
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.simulator import DataType, SimData, SimDevice
from pymodbus.simulator.simcore import SimCore

MOST_CONNECTIONS = 32  # one more closes the one that has been silent longest
_READ_COILS, _READ_REGISTERS, _WRITE_COILS = 1, (3, 4), (5, 15)
_HEADER = struct.Struct("!HHHB")  # transaction, protocol 0, length of what follows it, unit
_LONGEST_PDU = 253
_Action = Callable[[int, int, int, list[int], Sequence[int] | None], ExcCodes | None]


class ModbusListener:
    """Answers each request of a connection in turn. Raises OSError if it cannot listen.

    pymodbus decodes and carries out the requests. Its own TCP server is not used, since that answers only the
    first of several requests in a segment.
    """

    def __init__(
        self, address: str, port: int, registers: int, coils: int, functions: Collection[int], action: _Action
    ) -> None:
        async def act(
            code: int, _start: int, first: int, count: int, memory: list[int], values: Sequence[int] | None
        ) -> ExcCodes | None:
            return action(code, first, count, memory, values)

        bits = [SimData(0, values=[False] * coils, datatype=DataType.BITS)]
        words = [SimData(0, count=registers, datatype=DataType.REGISTERS)]
        self._device = SimCore(SimDevice(0, simdata=(bits, bits[:], words, words[:]), action=act))
        self._functions, self._decoder = functions, DecodePDU(is_server=True)
        self._connections: dict[asyncio.StreamWriter, None] = {}  # the longest silent first
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs each bad request with a dump
        listener = socket.create_server((address, port))
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, sock=listener))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _stop(self) -> None:
        self._server.close()
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            for writer in self._connections:
                writer.transport.abort()
            await asyncio.wait(others, timeout=0.01)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= MOST_CONNECTIONS:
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
                response = await self._answer(await reader.readexactly(length - 1))
                pdu = bytes([response.function_code]) + response.encode()
                writer.write(_HEADER.pack(transaction, 0, 1 + len(pdu), unit) + pdu)
                await writer.drain()
                await asyncio.sleep(0)  # a client with a long queue takes turns with the others
        self._connections.pop(writer, None)
        writer.close()

    async def _answer(self, pdu: bytes) -> ModbusPDU:
        if pdu[0] not in self._functions:
            return ExceptionResponse(pdu[0], ExcCodes.ILLEGAL_FUNCTION)
        if (request := self._decoder.decode(pdu)) is None:
            return ExceptionResponse(pdu[0], ExcCodes.ILLEGAL_VALUE)
        return await request.datastore_update(self._device, 0)  # type: ignore[arg-type]


def serve_registers(
    address: str, port: int, count: int, current: Callable[[], Sequence[int]]
) -> ModbusListener:
    """Read-only registers, as both input and holding registers."""

    def action(
        _code: int, _first: int, _count: int, memory: list[int], _values: Sequence[int] | None
    ) -> ExcCodes | None:
        memory[:count] = current()
        return None

    return ModbusListener(address, port, count, 16, _READ_REGISTERS, action)


def serve_coils(
    address: str, port: int, coils: Collection[int], on_write: Callable[[int, bool], None]
) -> ModbusListener:
    """Remote I/O. `on_write` is called in the server's thread for each coil written, changed or not."""

    def action(
        _code: int, first: int, _count: int, _memory: list[int], values: Sequence[int] | None
    ) -> ExcCodes | None:
        written = list(enumerate(values or (), first))
        if any(coil not in coils for coil, _ in written):
            return ExcCodes.ILLEGAL_ADDRESS
        for coil, value in written:
            on_write(coil, bool(value))
        return None

    return ModbusListener(
        address, port, 1, (max(coils, default=0) // 16 + 1) * 16, (_READ_COILS, *_WRITE_COILS), action
    )
