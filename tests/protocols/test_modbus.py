import socket
import time

import pytest

from protocols.modbus.coils import CoilClient
from protocols.modbus.server import serve_coils
from tests.relay.service.station.rig import free_port, wait_until


def until(client, condition, now_s=0):
    """The client's clock stands still, so no stall of the machine is a time-out."""
    return wait_until(condition, lambda: client.poll(now_s))


@pytest.fixture
def device():
    port, coils = free_port(), {}
    server = serve_coils("127.0.0.1", port, range(12), coils.__setitem__)
    yield port, coils
    server.close()


def test_coils_beyond_the_first_byte_against_literal_bytes(device):
    port, coils = device
    client = CoilClient("127.0.0.1", port, 1, range(12), 5)
    client.set({1: True}, 0)
    client.set({10: True}, 0)
    until(client, lambda: client.settled)
    assert [coil for coil, on in sorted(coils.items()) if on] == [1, 10]
    with socket.create_connection(("127.0.0.1", port), 60) as raw:
        raw.sendall(bytes.fromhex("0007 0000 0006 01 01 0000 000c"))
        assert raw.recv(99) == bytes.fromhex("0007 0000 0005 01 01 02 02 04")
    client.close(0)
    assert not any(coils.values())


def test_a_refused_coil_is_named_and_does_not_hold_up_the_others(device):
    port, coils = device
    client = CoilClient("127.0.0.1", port, 1, [13, 2], 5)
    client.set({2: True}, 0)
    until(client, lambda: client.problem and client.is_on(2))
    assert (client.problem, coils) == (
        "it refuses coil 13 with exception 2 (it has no such address)",
        {2: True},
    )
    client.close(0)


def test_a_silent_device_never_blocks_and_gets_no_stale_trip_afterwards():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        client = CoilClient("127.0.0.1", listener.getsockname()[1], 7, [9], 0.5)
        client.set({9: True}, 0)
        with listener.accept()[0] as first:
            client.poll(0.1)
            assert first.recv(99) == bytes.fromhex("0001 0000 0006 07 05 0009 ff00")
            client.poll(1)
        assert client.problem == "no answer within 0.5 s"
        client.set({9: False}, 1.1)
        with listener.accept()[0] as second:
            client.poll(1.1)
            request = second.recv(99)
            assert request == bytes.fromhex("0002 0000 0006 07 05 0009 0000")
            second.sendall(request)
            until(client, lambda: client.problem is None, 1.1)
        client.close(2)


def test_a_dead_device_is_noticed_without_a_trip_and_returns_by_itself():
    port, coils = free_port(), {}
    client = CoilClient("127.0.0.1", port, 1, [0], 30)
    assert until(client, lambda: client.problem) == "Connection refused"
    server = serve_coils("127.0.0.1", port, [0], coils.__setitem__)
    until(client, lambda: client.problem is None, 1)
    assert coils == {0: False}
    server.close()
    assert wait_until(lambda: client.poll(time.monotonic() + 100) or client.problem)
