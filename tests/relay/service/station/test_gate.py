"""TLS, roles and the bounds on connections, with the web page as the server behind the gate."""

import socket
import ssl
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest

from protocols.tcp import Seats
from protocols.tls import front
from relay.service.station import http_server, storage
from relay.service.station.certificates import LOOK_EVERY_S, CertificateWatch
from relay.service.station.web import WebPage
from tests.relay.service.station.pki import Pki, in_days
from tests.relay.service.station.rig import free_port, listens, wait_until
from tests.relay.service.station.server_bench import Bench

RECORD = "20260101T000000_000Z.dat"


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path)


@contextmanager
def serving(pki, **web):
    web = {"port": free_port(), "tls_port": free_port()} | web
    bench = Bench(pki.folder.parent, web=web, tls=pki.table)
    with closing(WebPage(bench.image)) as page:
        yield bench, bench.settings.station.web, page


def plain(port):
    return socket.create_connection(("127.0.0.1", port), 60)


def get(connection, path="/healthz", host="127.0.0.1", method="GET"):
    """The status, or None if the server hangs up."""
    with connection, suppress(ConnectionError, ssl.SSLError):
        header = f"Host: {host}\r\n" if host is not None else ""
        connection.sendall(f"{method} {path} HTTP/1.0\r\n{header}\r\n".encode())
        if answer := connection.makefile("rb").read():
            return int(answer.split()[1])
    return None


def hung_up(connection):
    with suppress(ConnectionError, ssl.SSLError):
        return connection.recv(1) == b""
    return True


def test_each_role_reads_the_page_and_none_can_change_anything(pki):
    with serving(pki) as (bench, web, _):
        for client in ("scada", "hmi"):
            assert get(pki.connect(web.tls_port, client), "/api/status") == 200
            assert get(pki.connect(web.tls_port, client), method="POST") == 501
        assert get(plain(web.port)) == 200
    assert bench.refused == []


def test_every_other_client_is_turned_away_with_the_cause(pki):
    causes = {
        "nobody": ("nobody at 127.0.0.1", "it has no role in station.tls"),
        "expired": ("127.0.0.1", "its certificate is not accepted: certificate has expired"),
        "foreign": ("127.0.0.1", "its certificate is not accepted: unable to get local issuer certificate"),
        "relay": ("127.0.0.1", "purpose"),  # the server's own is no client's
        None: ("127.0.0.1", "it showed no certificate"),
    }
    with serving(pki) as (bench, web, _):
        for client, (who, why) in causes.items():
            assert get(pki.connect(web.tls_port, client)) is None
            name, cause = bench.refusal()
            assert (name, why in cause) == (who, True), cause
        assert get(plain(web.tls_port)) is None
        assert bench.refusal() == ("127.0.0.1", "it does not speak TLS")


def test_a_session_ends_with_its_certificate(pki, monkeypatch):
    monkeypatch.setattr(front, "_LOOK_AT_CLOCK_S", 0.01)
    with serving(pki) as (bench, web, page), pki.connect(web.tls_port, "hmi") as session:
        wait_until(lambda: page._server._clients)
        monkeypatch.setattr(front, "time", type("Later", (), {"time": in_days(366).timestamp}))
        assert hung_up(session)
        assert bench.refusal() == ("hmi at 127.0.0.1", "its certificate has expired")


def test_without_a_plain_port_the_inner_one_lets_nobody_in(pki):
    with serving(pki, plain=False) as (bench, web, page):
        address, port = page._server.server_address
        assert (address, listens(web.port)) == ("127.0.0.1", False)
        assert get(plain(port)) is None
        assert bench.refusal() == ("127.0.0.1", "it came without TLS")
        with pki.connect(web.tls_port, "scada"):
            ((fronts_address, _),) = wait_until(lambda: list(page._server._gate._expected))
            assert get(socket.create_connection((address, port), 60, (fronts_address, 0))) is None
        assert get(pki.connect(web.tls_port, "hmi")) == 200
        page.ask(address, 60)
    assert bench.refused == []


def test_a_front_that_has_stopped_fails_the_servers_own_read(pki):
    with serving(pki) as (_, _, page):
        page._server._gate._front.shutdown()
        with pytest.raises(TimeoutError):
            page.ask("127.0.0.1", 0.05)


@pytest.mark.parametrize("way", ["handshake", "session", "plain"])
def test_silent_connections_are_bounded_and_hold_up_nobody(pki, monkeypatch, way):
    for module, name in (
        (front, "MOST_HANDSHAKES"),
        (front, "MOST_SESSIONS"),
        (http_server, "MOST_CONNECTIONS"),
    ):
        monkeypatch.setattr(module, name, 3)
    monkeypatch.setattr(front, "HANDSHAKE_WITHIN_S", 600)
    monkeypatch.setattr(http_server._Handler, "timeout", 600)
    with serving(pki) as (_, web, _), ExitStack() as stack:
        silent = []
        for _ in range(8):
            port = web.port if way == "plain" else web.tls_port
            silent.append(stack.enter_context(pki.connect(port, "hmi") if way == "session" else plain(port)))
            silent[-1].sendall(b"\x16")  # how a handshake begins, and no whole request
        assert hung_up(silent[0])
        assert (get(pki.connect(web.tls_port, "scada")), get(plain(web.port))) == (200, 200)


def test_a_handshake_that_stalls_is_ended(pki, monkeypatch):
    monkeypatch.setattr(front, "HANDSHAKE_WITHIN_S", 0.05)
    with serving(pki) as (_, web, _), plain(web.tls_port) as stalled:
        stalled.sendall(b"\x16\x03\x01")
        assert hung_up(stalled)


def test_the_client_with_most_seats_loses_its_oldest():
    seats = Seats(3)
    with ExitStack() as stack:
        pairs = [tuple(map(stack.enter_context, socket.socketpair())) for _ in range(4)]
        for (near, _), client in zip(pairs, "abbb", strict=True):
            seats.take(near, client)
        assert hung_up(pairs[1][1])
        for near, _ in (pairs[0], *pairs[2:]):
            near.sendall(b"still open")


def test_a_slow_download_holds_up_nobody_and_arrives_whole(pki, tmp_path):
    content = bytes(range(256)) * (1 << 16)
    (tmp_path / storage.RECORDS).mkdir(parents=True)
    (tmp_path / storage.RECORDS / RECORD).write_bytes(content)
    with serving(pki) as (_, web, _), pki.connect(web.tls_port, "hmi") as slow:
        slow.sendall(f"GET /records/{RECORD} HTTP/1.0\r\n\r\n".encode())
        answer = slow.makefile("rb")
        assert b"200" in answer.readline()
        assert get(pki.connect(web.tls_port, "scada")) == 200
        assert answer.read().endswith(b"\r\n\r\n" + content)


def test_a_missing_key_is_an_alarm_that_leaves_the_plain_port_and_heals(pki):
    key = pki.folder / "relay.key"
    content = key.read_bytes()
    key.unlink()
    with serving(pki) as (bench, web, page):
        watch = CertificateWatch(bench.settings.station)
        assert (
            watch.problem(0) == f"TLS cannot start: the key {key} cannot be read: No such file or directory."
        )
        with pytest.raises((ConnectionError, ssl.SSLError)):
            pki.connect(web.tls_port, "hmi")
        assert str(key) in bench.refusal()[1]
        page.ask("127.0.0.1", 60)
        key.write_bytes(content)
        assert (watch.problem(LOOK_EVERY_S), get(pki.connect(web.tls_port, "hmi"))) == (None, 200)


def test_a_tls_port_in_use_is_named_and_frees_the_plain_one(pki):
    port = free_port()
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = other.getsockname()[1]
        with (
            pytest.raises(OSError, match=f"in use .the TLS port, {taken}"),
            serving(pki, port=port, tls_port=taken),
        ):
            pass
    assert not listens(port)


def test_only_addresses_and_the_set_names_are_answered(pki):
    own = ["127.0.0.1:80", "192.0.2.7", "[::1]:8080", "[::1]", "localhost:1", "RELAY.example.net.:8080", None]
    others = [
        "other.example",
        "127.0.0.1.other.example:80",
        "relay.example.net.other.example",
        "localhost@x",
        "",
    ]
    with serving(pki, host_names=["Relay.example.net"]) as (_, web, _):
        assert [get(plain(web.port), host=host) for host in own] == [200] * len(own)
        assert [get(plain(web.port), host=host) for host in others] == [400] * len(others)
        assert get(pki.connect(web.tls_port, "hmi"), host="other.example") == 400
