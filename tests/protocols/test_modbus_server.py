import socket
import struct
from contextlib import ExitStack, closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from protocols.modbus.reads import read_registers
from protocols.modbus.requests import CoilBank
from protocols.modbus.server import MOST_CONNECTIONS, serve_coils, serve_registers
from tests.relay.service.station.rig import free_port


@pytest.fixture(scope="module")
def connect():
    port = free_port()
    server = serve_registers("127.0.0.1", port, lambda: range(1000, 1300))
    yield lambda: socket.create_connection(("127.0.0.1", port), 60)
    server.close()


def read(n):
    return struct.pack("!HHHBBHH", n, 0, 6, n % 256, 3, n, 1)


def answer(n):
    return struct.pack("!HHHBBBH", n, 0, 5, n % 256, 3, 2, 1000 + n)


@pytest.mark.parametrize("segment", [1, 7, 17, 36, 10_000])
def test_requests_are_answered_in_order_however_they_are_cut_into_segments(connect, segment):
    requests, wanted = (b"".join(map(frame, range(200))) for frame in (read, answer))
    with connect() as link, link.makefile("rb") as replies:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(requests), segment):
            link.sendall(requests[start : start + segment])
        link.shutdown(socket.SHUT_WR)
        assert replies.read() == wanted


@pytest.mark.parametrize(
    ("pdu", "refusal"),
    [
        ("06 0001 0002", "8601"),
        ("08 0001 0000", "8801"),
        ("63", "e301"),
        ("03 0000 00c8", "8303"),
        ("03 00", "8303"),
        ("04 012c 0001", "8402"),
    ],
)
def test_a_refused_request_does_not_cost_those_behind_it(connect, pdu, refusal):
    body = bytes.fromhex(pdu)
    with connect() as link, link.makefile("rb") as replies:
        link.sendall(struct.pack("!HHHB", 9, 0, 1 + len(body), 1) + body + read(5))
        assert replies.read(20) == bytes.fromhex("0009 0000 0003 01" + refusal) + answer(5)


@given(code=st.sampled_from([3, 4]) | st.integers(0, 255), rest=st.binary(max_size=8))
def test_every_request_gets_one_answer(connect, code, rest):
    with connect() as link, link.makefile("rb") as replies:
        link.sendall(struct.pack("!HHHBB", 9, 0, 2 + len(rest), 1, code) + rest + read(5))
        link.shutdown(socket.SHUT_WR)
        received = replies.read()
    assert (received[7] & 0x7F, received[6 + received[5] :]) == (code & 0x7F, answer(5))


def test_what_is_not_modbus_is_hung_up_on(connect):
    with connect() as link:
        link.sendall(b"GET / HTTP/1.0\r\n\r\n")
        assert link.recv(99) == b""


def test_silent_connections_make_way_and_a_polling_one_stays(connect):
    with ExitStack() as stack:
        polling, first, *_ = links = [stack.enter_context(connect()) for _ in range(2)]
        for _ in range(MOST_CONNECTIONS):
            links.append(stack.enter_context(connect()))
            for link in (links[-1], polling):
                link.sendall(read(1))
                assert link.recv(99) == answer(1)
        assert first.recv(99) == b""


def test_the_servers_own_question_pushes_no_client_out():
    port = free_port()
    with (
        closing(serve_registers("127.0.0.1", port, lambda: range(1000, 1300))) as server,
        ExitStack() as stack,
    ):
        address = "127.0.0.1", port
        links = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(MOST_CONNECTIONS)]
        for _ in range(2):
            assert [read_registers(link, 1, 1) for link in links] == [(1001,)] * MOST_CONNECTIONS
            server.ask("127.0.0.1", 60)


def test_a_failure_behind_the_server_is_exception_4():
    with (
        closing(serve_registers("127.0.0.1", free_port(), lambda: [1 / 0])) as server,
        pytest.raises(OSError, match="exception 4"),
    ):
        server.ask("127.0.0.1", 60)


def test_an_independent_client_writes_and_reads_coils():
    port, coils, pattern = free_port(), {}, [n % 3 == 0 for n in range(11)]
    with (
        closing(serve_coils("127.0.0.1", port, range(14), coils.__setitem__)),
        ModbusTcpClient("127.0.0.1", port=port, timeout=60) as client,
    ):
        assert not client.write_coils(2, pattern).isError()
        assert not client.write_coil(0, True).isError()
        assert client.write_coils(13, [True, True]).exception_code == 2
        assert coils == {0: True, **dict(enumerate(pattern, 2))}
        assert client.read_coils(0, count=14).bits[:14] == [True, False, *pattern, False]


@pytest.mark.parametrize(
    ("request_", "refusal"),
    [
        ("05 0001 0001", "8503"),
        ("05 0001", "8503"),
        ("0f 0000 0009 01 ff", "8f03"),
        ("0f 0000 0001 02 01", "8f03"),
        ("0f", "8f03"),
        ("01 0000 0000", "8103"),
        ("01 0010 0001", "8102"),
        ("03 0000 0001", "8301"),
    ],
)
def test_a_bad_request_writes_no_coil(request_, refusal):
    coils = {}
    assert (CoilBank(range(12), coils.__setitem__).answer(bytes.fromhex(request_)).hex(), coils) == (
        refusal,
        {},
    )
