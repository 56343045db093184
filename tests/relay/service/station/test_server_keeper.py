"""A server that cannot answer raises an alarm, and is started again."""

import ctypes
import os
import socket
import threading
from contextlib import ExitStack, closing
from http import HTTPStatus

import pytest

from protocols.libiec61850 import function
from protocols.mms.client import IedClient
from protocols.mms.model import MOST_CLIENTS
from relay.core.relay import Relay
from relay.service.messages import Begin, Snapshot
from relay.service.sample_ring import SampleRing
from relay.service.station import metrics, mms_service, modbus_status, process, server_keeper
from relay.service.station.server_keeper import ServerKeeper
from tests.relay.records import scenario
from tests.relay.service.station.rig import free_port, settings_with, wait_until

KEYS = ("modbus", "mms", "web")


class Fake:
    """Stands for each server that a keeper makes, with a clock for the keeper."""

    def __init__(self):
        self.made = self.asked = self.now_s = 0
        self.failure, self.closable = None, threading.Event()
        self.closable.set()
        self.keeper = ServerKeeper("web", "0.0.0.0", 80, self.make)

    def make(self):
        self.made += 1
        return self

    def ask(self, address, timeout_s):
        assert address == "127.0.0.1"
        self.asked += 1
        if self.failure:
            raise self.failure

    def close(self):
        self.closable.wait(60)

    def run(self, seconds):
        for _ in range(int(seconds)):
            self.now_s += 1
            self.keeper.review(self.now_s)
            for errand in filter(
                None, [self.keeper._asking, self.closable.is_set() and self.keeper._closing]
            ):
                errand.join()


def test_one_late_answer_raises_no_alarm():
    fake = Fake()
    fake.failure = TimeoutError("timed out")
    while fake.asked < server_keeper.MOST_MISSES - 1:
        fake.run(1)
    fake.failure = None
    fake.run(60)
    assert (fake.keeper.problem, fake.made) == (None, 1)


def test_a_restart_that_does_not_help_leaves_the_alarm_standing_and_is_rarely_repeated():
    fake = Fake()
    fake.failure = TimeoutError("timed out")
    fake.run(10)
    for _ in range(300):
        assert fake.keeper.problem == "The web server on 0.0.0.0:80 does not answer: timed out."
        fake.run(1)
    assert fake.made == 2
    fake.run(server_keeper.RESTART_AGAIN_S)
    fake.failure = None
    fake.run(15)
    assert (fake.keeper.problem, fake.made) == (None, 3)


def test_a_server_that_cannot_be_loaded_is_an_alarm():
    keeper = ServerKeeper("mms", "127.0.0.1", 102, lambda: __import__("no_such_library"))
    keeper.review(0)
    assert "cannot start on 127.0.0.1:102: ModuleNotFoundError" in keeper.problem


class Station:
    """The station process's loop in this process, with its three real servers, and no pause between its asks."""

    def __init__(self, folder, stack):
        self.ports = {key: free_port() for key in KEYS}
        settings = settings_with(scenario(), folder, **{key: {"port": p} for key, p in self.ports.items()})
        ring, relay = SampleRing(settings, 4000), Relay(settings, 4000)
        stack.callback(os.close, ring.descriptor)
        link, _ = map(stack.enter_context, socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        self.process = process.StationProcess(link, Begin(settings, 4000, 20, "run", False), ring)
        stack.callback(self.process.close)
        self.image = self.process.image
        self.image.snapshot = Snapshot(0, relay.status(), "on", False, True, (), (), (), ())
        self.image.heard_s = float("inf")
        self.until(lambda: all(map(self.server, KEYS)))

    def server(self, key):
        return self.process._servers[key]._server

    def until(self, condition):
        return wait_until(condition, self.process.turn)

    def alarms(self):
        return {alarm.subject: alarm.text for alarm in self.image.own_alarms}

    def client(self):
        return closing(IedClient("127.0.0.1", self.ports["mms"], 60))


@pytest.fixture
def station(tmp_path, monkeypatch):
    for module, name in ((process, "RETRY_S"), (process, "TICK_S"), (server_keeper, "ASK_EVERY_S")):
        monkeypatch.setattr(module, name, 0)
    with ExitStack() as stack:
        yield Station(tmp_path, stack)


def fail(*_):
    raise AttributeError("renamed")


STOPS = {
    "modbus": lambda server: server._server._loop.call_soon_threadsafe(server._server._loop.stop),
    "mms": lambda server: function("IedServer_stop", None, ctypes.c_void_p)(server._server._handle),
    "web": lambda server: server._server.shutdown(),
}


@pytest.mark.parametrize("key", KEYS)
def test_a_server_that_has_stopped_alarms_and_is_started_again(station, monkeypatch, key):
    monkeypatch.setattr(server_keeper, "ANSWER_WITHIN_S", 0.1)
    STOPS[key](stopped := station.server(key))
    assert "does not answer" in station.until(lambda: station.alarms().get(key))
    monkeypatch.setattr(server_keeper, "ANSWER_WITHIN_S", 60)
    station.until(lambda: not station.alarms())
    assert station.server(key) not in (None, stopped)


@pytest.mark.parametrize(
    ("key", "module", "name"),
    [("modbus", modbus_status, "registers"), ("mms", mms_service, "_states"), ("web", metrics, "exposition")],
)
def test_an_exception_in_a_server_is_one_alarm_that_shows_in_health(station, capfd, key, module, name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, fail)
        assert "AttributeError: renamed" in station.until(lambda: station.alarms().get(key))
        status, _, text = station.until(lambda: station.server("web")).answer("/healthz")
        assert (status, f"The {key} server".encode() in text) == (HTTPStatus.SERVICE_UNAVAILABLE, True)
        if key != "mms":
            with station.client() as client:
                station.until(lambda: client.read_status("LINESELPROT/LLN0.Health.stVal") == 2)
    station.until(lambda: not station.alarms())
    assert station.server("web").answer("/healthz")[0] == HTTPStatus.OK
    log = "".join(capfd.readouterr())
    assert (log.count(f"The {key} server"), "Traceback" in log) == (2, False)  # raised, and cleared


def test_a_server_that_cannot_even_be_closed_ends_the_station_process(station):
    fake = Fake()
    fake.failure = TimeoutError("timed out")
    fake.closable.clear()
    fake.run(10)
    assert not fake.keeper.stuck
    fake.run(server_keeper.CLOSE_WITHIN_S)
    fake.keeper.review = lambda _: None  # it has a clock of its own
    station.process._servers["fake"] = fake.keeper
    assert not station.process.turn()
    fake.closable.set()


def test_asking_never_takes_the_last_mms_place(station, monkeypatch):
    server = station.server("mms")
    with ExitStack() as stack:
        for _ in range(MOST_CLIENTS - 1):
            stack.enter_context(station.client())
        monkeypatch.setattr("protocols.mms.server.IedClient", fail)
        server.ask("127.0.0.1", 60)
        stack.enter_context(station.client())
        server.ask("127.0.0.1", 60)
