"""From `linesel ctl` through the desk to the store, with a thread in the protection process's place."""

import errno
import json
import os
import socket
import threading
import time
from contextlib import ExitStack

import pytest

from relay.core.events import Commanded
from relay.core.relay import Relay
from relay.service import control_client, control_socket, standing_commands
from relay.service.command_store import CommandStore, DiskFile
from relay.service.messages import Reset, SetMode, SetStrap, Snapshot, StandingCommands
from relay.service.order_channel import OrderChannel
from relay.service.station import command_desk, ctl_server, refusals
from relay.service.station.command_desk import RESTARTING, SILENT, CommandDesk
from relay.service.station.peer import Peer
from relay.service.station.process_image import ProcessImage
from tests.relay.records import linesel
from tests.relay.service.station.rig import wait_until
from tests.relay.trip_path.station import settings

SETTINGS = settings({"mode": "alarm"}, group=[{"name": "storm"}])
OPERATOR = Peer("mms", "192.0.2.7")
BLOCK = SetMode("blocked")


class Disk(DiskFile):
    full = False

    def write(self, content):
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        super().write(content)


class Station:
    def __init__(self, folder):
        ours, self._theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.channel, self.standing, self.obeyed, self.refused = (
            OrderChannel(ours),
            StandingCommands(),
            [],
            [],
        )
        self.store = CommandStore(disk := Disk(folder))
        self.desk = CommandDesk(
            SETTINGS, self._theirs, self.store, self.refused.append, lambda: self.standing
        )
        self.image = ProcessImage(SETTINGS, folder, self.desk.control, turned_away=self.desk.turned_away)
        self.disk, self.server, self._status = disk, None, Relay(SETTINGS, 4000).status()
        self.turning, self._done = threading.Lock(), threading.Event()
        self.turn()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def turn(self):
        for order in self.channel.take(time.monotonic()):
            self.obeyed.append((order.command, order.via, order.who))
            self.standing = standing_commands.after(self.standing, order.command, SETTINGS)
        self.image.snapshot = Snapshot(
            *(0, self._status, self.standing.mode, False, True, (), ()),
            operation=standing_commands.operation(self.standing, SETTINGS),
            differences=standing_commands.differences(self.standing, SETTINGS),
        )
        self.image.heard_s = time.monotonic() + 3600
        self.channel.report(self.standing)

    def _run(self):
        while not self._done.wait(0.005):
            with self.turning, self.server.catching_up() if self.server else ExitStack():
                self.turn()

    def close(self):
        self._done.set()
        self._thread.join()
        self.channel.close()
        self._theirs.close()


@pytest.fixture
def station(tmp_path, monkeypatch):
    monkeypatch.setattr(command_desk, "ORDER_LIFE_S", 60)
    yield (station := Station(tmp_path))
    station.close()


def test_a_command_is_in_force_and_stored_when_it_is_confirmed(station):
    assert station.desk.control(BLOCK, OPERATOR) is None
    assert station.standing.mode == station.store.load().mode == "blocked"
    assert (station.obeyed, station.refused) == ([(BLOCK, "mms", "192.0.2.7")], [])


def test_a_viewer_and_an_unknown_feeder_are_refused_and_journalled(station):
    assert station.desk.control(BLOCK, Peer("iec104", "eve", "it is a viewer")) == "it is a viewer"
    assert "no such feeder" in station.desk.control(SetStrap("L9", "off"), OPERATOR)
    station.desk.turned_away(Peer("web", "192.0.2.9"), "no certificate")
    assert station.refused[0] == Commanded(0, "", "iec104", "eve", "mode blocked", "it is a viewer")
    assert [event.command for event in station.refused[1:]] == ["feeder L9 off", "connect"]
    assert (station.obeyed, station.store.load()) == ([], None)


def test_on_a_full_disk_only_what_restricts_is_obeyed_and_it_is_stored_once_there_is_room(station):
    station.disk.full = True
    assert station.desk.control(BLOCK, OPERATOR).startswith("it is in force, but cannot be stored (No space")
    assert station.desk.control(SetMode("on"), OPERATOR).startswith("it cannot be stored")
    assert station.desk.control(Reset(), OPERATOR) is None
    assert (station.standing.mode, station.desk.problem) == ("blocked", "No space left on device")
    station.disk.full = False
    station.desk.review(thorough=True)
    assert (station.store.load().mode, station.desk.problem) == ("blocked", None)


def test_what_a_reload_has_changed_is_stored(station):
    with station.turning:
        station.standing = StandingCommands("test", "blocked", "test")
        station.turn()
    station.desk.review(thorough=False)
    assert station.store.load() == station.standing


def test_a_command_that_was_reported_as_failed_is_not_obeyed_later(station, monkeypatch):
    with station.turning, monkeypatch.context() as patch:
        patch.setattr(command_desk, "ORDER_LIFE_S", 0.01)
        patch.setattr(command_desk, "LAST_ANSWER_S", 0.01)
        assert station.desk.control(BLOCK, OPERATOR) == SILENT
    assert station.desk.control(Reset(), OPERATOR) is None
    assert (station.standing.mode, station.store.load(), len(station.refused)) == ("on", None, 1)


def test_a_command_that_meets_a_reload_is_not_confirmed(station):
    with station.turning:
        station.channel.close()
    assert station.desk.control(BLOCK, OPERATOR) == RESTARTING


def test_a_flood_of_refusals_is_counted_and_hides_no_other_way_in():
    flood = refusals.Refusals()
    flood.take(0)
    for who in ["same"] * 100 + [f"client {n}" for n in range(100)]:
        flood.put(Commanded(0, "", "web", who, "connect", "no"))
    flood.put(Commanded(0, "", "mms", "same", "reset", "no"))
    listed = [event.who for event, _ in flood.take(1)]
    assert (len(listed), listed.count("same")) == (refusals.MOST_A_WAY + 1, refusals.MOST_ALIKE + 1)
    ((summary, _),) = flood.take(refusals.WINDOW_S)
    assert summary.refusal.startswith(f"{200 - refusals.MOST_A_WAY} more")
    flood.put(Commanded(0, "", "web", "same", "connect", "no"))
    assert len(flood.take(refusals.WINDOW_S + 1)) == 1


@pytest.fixture
def path(tmp_path, station):
    """Of the settings of a relay that listens, in a directory too long for a socket's address."""
    folder, path = tmp_path / ("long" * 30), tmp_path / "relay.toml"
    path.write_text(f"station.storage.directory = '{folder}'")
    folder.mkdir()
    (folder / control_socket.FILE).touch()  # as a kill leaves it
    station.listeners = control_socket.Listeners(path)
    descriptors = [os.dup(descriptor) for descriptor in station.listeners.renew(folder)]
    assert len(descriptors) == 2
    station.folder, station.server = folder, ctl_server.CtlServer(station.image, str(path), descriptors)
    yield path
    station.server.close()
    station.listeners.close()


def test_ctl_commands_and_shows_what_differs(station, path, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "ann\n")
    assert "Nothing differs" in linesel("ctl", path, "status").stdout
    assert linesel("ctl", path, "feeder", "L1", "off").exit_code == 0
    assert station.obeyed[0][2].endswith(" for ann")
    assert "L2 is still not tripped" in linesel("ctl", path, "feeder", "L2", "trip").stdout
    shown = json.loads(linesel("ctl", path, "group", "storm", "--json").stdout)
    assert (shown["confirmed"], shown["group"], shown["feeders"][0]["strap"]) == (True, "storm", "off")
    assert (
        "The strap of L1 is at off.\n  The setting group is storm." in linesel("ctl", path, "status").stdout
    )
    refused = linesel("ctl", path, "group", "calm", "--json")
    assert (refused.exit_code, json.loads(refused.stdout)["confirmed"]) == (1, False)
    assert "only default, storm" in refused.stderr
    assert linesel("ctl", path, "mode", "of").exit_code == 2
    assert (station.folder / control_socket.FILE).stat().st_mode & 0o777 == 0o600


def test_ctl_reaches_the_relay_while_its_file_is_spoilt_and_no_other_files_relay(station, path, tmp_path):
    (other := tmp_path / "other.toml").write_text(path.read_text())
    refused = linesel("ctl", other, "mode", "blocked")
    assert (refused.exit_code, f"runs {path}" in refused.stderr, station.obeyed) == (1, True, [])
    for spoilt in (path, other):
        spoilt.write_text("[[")
    assert [linesel("ctl", each, "mode", "blocked").exit_code for each in (path, other)] == [0, 2]


def test_ctl_says_at_once_that_no_relay_runs(tmp_path):
    (path := tmp_path / "relay.toml").write_text(f"station.storage.directory = '{tmp_path}'")
    with socket.socket(socket.AF_UNIX) as stale, control_socket.file_address(tmp_path) as address:
        stale.bind(address)
    result = linesel("ctl", path, "status")
    assert (result.exit_code, "No running relay" in result.stderr) == (1, True)


def test_silent_and_garbled_clients_hold_up_no_other(station, path, monkeypatch):
    monkeypatch.setattr(ctl_server, "WORDS_WITHIN_S", 3600)
    with ExitStack() as stack:
        links = [stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in range(6)]
        for link in links:
            link.connect(control_socket.abstract_address(path))
            control_socket.receive(link, 60)
        for link, line in zip(
            links, [b"\xff\n", b"[]\n", b'{"words": [1]}\n', b'{"words": []}\n'], strict=False
        ):
            link.sendall(line)
            assert control_socket.receive(link, 60)["refusal"]
        links[-1].sendall(b'{"words": ["mo')
        assert control_client.ask(path, [station.folder], ["reset"])["refusal"] is None
    assert [command for command, *_ in station.obeyed] == [Reset()]


def test_another_user_is_turned_away_and_is_not_believed_as_a_server(station, path, monkeypatch):
    monkeypatch.setattr(control_socket, "peer_uid", lambda link: 54321)
    assert "only root" in control_client.ask(path, [station.folder], ["mode", "blocked"])["refusal"]
    wait_until(lambda: station.refused)
    assert (station.refused[0].who, station.obeyed) == ("user 54321", [])
    with pytest.raises(control_client.NotRunningError):
        control_client.ask(path, [], ["status"])
