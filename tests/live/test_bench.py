"""The bench sees what it loses."""

import json
import socket
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from protocols.modbus.server import serve_registers
from relay.cli.bench import command
from relay.lab import namespace
from relay.lab.bench import clients, load, verdict
from relay.lab.bench.sender import SLOTS_HZ, SenderLog
from tests.live.support import in_namespace

SOUND = dict.fromkeys(("frames_unsent", "frames_lost", "trips_lost", "trips_withheld", "trips_wrong"), 0) | {
    "frames_sent": 900,
    "trips_due": 4,
    "sender_stalled": False,
    "client_answers": {"mms": 9},
    "client_misses": {"mms": 0},
    "client_errors": {},
}


@in_namespace
def test_a_lost_frame_a_lost_trip_and_a_silent_server_each_fail_the_run(monkeypatch):
    traffic = load.make(3, restriking=False)
    traffic.frames.data[300, 12:18] = 0  # no longer sampled values
    monkeypatch.setattr(load, "make", lambda *_, **__: replace(traffic, data=traffic.data | {"armed": False}))
    monkeypatch.setattr(namespace, "enter", lambda: None)
    monkeypatch.setattr(clients, "UP_WITHIN_S", 0)
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", clients.STATION["modbus"]["port"]))
        done = CliRunner().invoke(command, ["--streams", "3", "--seconds", "1.1", "--busy", "--json"])
    result = json.loads(done.stdout)
    assert done.exit_code == 1
    assert result["frames_lost"] >= 1
    assert (result["trips_due"], result["trips_lost"], result["client_answers"]["modbus"]) == (1, 1, 0)
    for cause in ("The relay lost", "No GOOSE came for 1 of 1", "The modbus client"):
        assert cause in done.stderr


@in_namespace
def test_a_client_that_was_served_and_is_cut_off_is_a_miss():
    server = serve_registers("127.0.0.1", clients.STATION["modbus"]["port"], lambda: range(400))
    polling = clients.PollingClients()
    polling.poll_each()
    server.close()
    polling.poll_each()
    assert polling.answers == {"mms": 0, "modbus": 1, "web": 0}
    assert polling.misses == {"mms": 2, "modbus": 1, "web": 2}


def test_each_fault_needs_a_goose_of_its_own_feeder_before_the_next():
    due = verdict.trips_due([load.RecurringFault("L1", 0.3, 0.5), load.RecurringFault("L2", 1.3, 0.5)], 5.5)
    assert due == [(0.3, "L1"), (2.3, "L1"), (4.3, "L1"), (1.3, "L2"), (3.3, "L2")]
    heard = [(100.8, "L1"), (101.0, "L1"), (101.8, "L2"), (103.8, "L2"), (104.8, "L1")]
    sent = SenderLog(0, 100 + np.arange(round(5.5 * SLOTS_HZ)) / SLOTS_HZ, np.zeros(0), heard)
    assert verdict.trips_lost(due, sent) == [(2.3, "L1")]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frames_unsent": 2}, "could not send 2 frames"),
        ({"frames_lost": 1}, "lost 1 of 900 frames"),
        ({"trips_lost": 1}, "1 of 4 trips"),
        ({"trips_withheld": 3}, "withheld 3"),
        ({"trips_wrong": 1}, "healthy feeders"),
        ({"client_answers": {"mms": 0}}, "mms client never polled"),
        ({"client_misses": {"mms": 1}, "client_errors": {"mms": "timed out"}}, "1 of 10 polls: timed out"),
    ],
)
def test_each_loss_alone_is_a_failure(change, cause):
    assert list(verdict.failures(SOUND)) == []
    (failure,) = verdict.failures(SOUND | change)
    assert cause in failure


def test_a_stall_of_the_sender_is_named_beside_the_frames_that_it_cost():
    lost, stalled = verdict.failures(SOUND | {"frames_lost": 24, "sender_stalled": True})
    assert ("lost 24" in lost, "sender itself stalled" in stalled) == (True, True)
