"""What operators have commanded shows on the page, in the metrics, on Modbus and in each fault record."""

import time
from contextlib import closing
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from relay.core.block import Block
from relay.core.events import Selected, Trip
from relay.core.relay import Relay
from relay.offline import replay
from relay.service import recorded_commands, standing_commands
from relay.service.command_words import parse
from relay.service.messages import Begin, Notice, Snapshot, StandingCommands
from relay.service.sample_ring import SampleRing
from relay.service.station import metrics, modbus_status
from relay.service.station.process_image import ProcessImage
from relay.service.station.recorder import Recorder
from relay.service.station.web import WebPage
from settings.groups import SettingGroup
from sim_ied.simulation import Simulation
from tests.browser import page
from tests.relay.records import HOSTILE, scenario
from tests.relay.service.station.rig import free_port, settings_with

GROUPS = {"group": (SettingGroup(name="calm"), SettingGroup(name="storm", trip_delay_s=0.2))}


def snapshot_of(status, standing, settings):
    return Snapshot(
        *(time.time(), status, standing.mode, False, True, (), ()),
        operation=standing_commands.operation(standing, settings),
        differences=standing_commands.differences(standing, settings),
    )


@pytest.fixture
def image(tmp_path):
    settings = settings_with(scenario(HOSTILE), tmp_path, web={"port": free_port()}).model_copy(update=GROUPS)
    standing = StandingCommands(wheel_cut=False, group="storm")
    standing = standing_commands.after(standing, parse(["feeder", HOSTILE, "alarm"]), settings)
    (bus,) = (status := Relay(settings, 4000).status()).buses
    states = ("ready", "off", "lockout", "dead_time")
    feeders = tuple(replace(feeder, reclosing=at) for feeder, at in zip(bus.feeders, states, strict=True))
    snapshot = snapshot_of(replace(status, buses=(replace(bus, feeders=feeders),)), standing, settings)
    return ProcessImage(settings, tmp_path, snapshot=snapshot, heard_s=time.monotonic() + 3600)


def test_modbus_and_the_metrics_have_the_straps_the_group_and_the_cycles(image):
    values = modbus_status.registers(image)
    assert values[10:14] == [3, 0, 1, 3]
    assert (values[800:840:10], values[801:841:10]) == ([0, 1, 0, 0], [1, 0, 4, 2])
    families = text_string_to_metric_families(metrics.exposition(image).decode())
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert {
        ("linesel_differences",): 3,
        ("linesel_setting_group", "storm"): 1,
        ("linesel_strap_on", "wheel_cut"): 0,
        ("linesel_feeder_strap", "I", HOSTILE, "alarm"): 1,
        ("linesel_reclosing", "I", "L3", "lockout"): 1,
    }.items() <= samples.items()


def test_the_page_has_them_as_text(image):
    with closing(WebPage(image)), page() as (opened, _, errors):
        opened.goto(f"http://127.0.0.1:{image.settings.station.web.port}/")
        opened.wait_for_selector(".bay")
        assert opened.locator(".bay .state").all_text_contents() == ["strap at alarm", "lockout", "dead time"]
        assert (opened.locator(".bay .ready").count(), opened.inner_text("#group")) == (1, "Group storm")
        assert f"The strap of {HOSTILE} is at alarm." in opened.inner_text("#conditions")
    assert errors == []


@pytest.mark.parametrize(
    ("commands", "tripped_s"),
    [
        ({}, 1.3),
        ({0: "feeder L2 alarm"}, None),
        ({0.1: "group storm"}, 1.0),
        ({0: "feeder L2 alarm", 1.45: "feeder L2 trip"}, 1.45),
        ({0.6: "mode blocked", 1: "mode on"}, 1.5),
    ],
)
def test_a_record_says_what_was_commanded_and_replays_as_it_was_decided(tmp_path, commands, tripped_s):
    plant = scenario(
        fault=[{"feeder": "L2", "phase": "B", "at_s": 0.805, "resistance_ohm": 300}], duration_s=1.8
    )
    settings = settings_with(plant, tmp_path).model_copy(update=GROUPS)
    relay, ring, simulation = (
        Relay(settings, plant.rate_hz),
        SampleRing(settings, plant.rate_hz),
        Simulation(plant),
    )
    recorder = Recorder(Begin(settings, plant.rate_hz, relay.step_samples, "run"), ring, tmp_path)
    standing, live = StandingCommands(), []
    for step in range(36):
        events = []
        if words := commands.get(step / 20):
            before, standing = standing, standing_commands.after(standing, parse(words.split()), settings)
            events += relay.finish() if standing.mode != before.mode else []
            events += relay.operate(standing_commands.operation(standing, settings))
        recorder.note_commands(snapshot_of(relay.status(), standing, settings))
        samples = simulation.advance(plant.rate_hz // 20)
        ring.write(block := Block(samples.analog, samples.status))
        for event in events + relay.process(block):
            recorder.note(Notice(0, event, 1.8e9 + event.time_s, True))
            live.append(event)
    recorder.advance(ending=True)
    (path,) = tmp_path.glob("*.cfg")
    again = replay.replay(path)
    selections_s, trips_s = ([e.time_s for e in live if isinstance(e, kind)] for kind in (Selected, Trip))
    assert trips_s == pytest.approx([tripped_s] if tripped_s else [], abs=0.12)
    waits_s = [trip["time_s"] - again["selections"][0]["time_s"] for trip in again["trips"]]
    assert waits_s == pytest.approx([trip_s - selections_s[0] for trip_s in trips_s])
    told = [
        line for line in path.with_suffix(".hdr").read_text().splitlines() if line.startswith("Commanded")
    ]
    assert (len(told), told) == (len(commands), again["warnings"])
    assert all(f"# {line}" in path.with_suffix(".toml").read_text() for line in told)


def test_a_damaged_file_of_commands_is_named_in_the_replay(tmp_path):
    (tmp_path / "a.commands").write_text("[1")
    assert recorded_commands.beside(tmp_path / "a.cfg", warnings := []) == ()
    assert warnings[0].startswith("a.commands cannot be read")
