from dataclasses import replace

import numpy as np
import pytest

from relay.core import events as ev
from relay.core.block import Block
from relay.lab.closed_loop import settings_for
from relay.offline import hindsight, replay
from relay.offline.report import phasors
from relay.offline.report.advice import advice
from relay.offline.responses import responses
from relay.offline.samples import to_block
from tests.relay.offline.stations import event
from tests.relay.records import scenario

ENDED = ev.Returned(0.55, "I", ev.SAMPLES_ENDED)


def recording():
    settings = settings_for(scenario())
    return replay.Recording(settings, to_block(event(), settings), event().rate_hz, None, [])


def test_a_record_that_ends_with_u0_risen_is_not_called_no_fault():
    assert replay.result(recording(), [ENDED])["verdict"] == "unlocated"
    assert (
        replay.result(recording(), [ev.Alarm(0.4, "I", "vt_suspect", "", True, ""), ENDED])["verdict"]
        == "no_fault"
    )


def test_a_resistance_that_could_not_hold_u0_up_is_not_given():
    (traces,) = replay.traces_of(recording())
    kept = [
        hindsight.without_unfounded_resistances([ev.Selected(0.33, "I", "L2", "any", "B", ohm, 0.3)], traces)[
            0
        ]
        for ohm in (300, 120e3, 415e3)
    ]
    assert [selected.resistance_ohm for selected in kept] == [300, None, None]


def test_phasors_are_taken_after_the_last_fault_began():
    (traces,) = replay.traces_of(recording())
    traces.u0[traces.row(0.45) :] /= 2
    faults = [
        ev.Selected(at_s + 0.02, "I", name, "any", None, None, at_s)
        for name, at_s in (("L2", 0.3), ("L4", 0.45))
    ]
    assert phasors._instant(traces, faults, round(traces.period)) >= traces.row(0.47)


def test_feeders_near_270_degrees_are_said_to_be_reversed():
    made = recording()
    signs = [-1 if "3I0" in name else 1 for name in made.settings.analog_channels]
    made = replace(made, block=Block(made.block.analog * signs, made.block.status))
    assert "reversed" in advice(made, [], {"verdict": "unlocated"}).cause


def test_a_capacitor_is_known_although_its_surge_is_garbled():
    times = np.arange(400) / 40
    u0 = np.sin(2 * np.pi * times) * (times >= 4)
    current = -np.gradient(u0) * 40 / (2 * np.pi)
    current[160:168] -= 0.9
    assert responses(u0, {"L1": current}, 40)["L1"].capacitor_siemens == pytest.approx(-1, rel=0.05)
