"""Straps and shots against outputs that fail and settings that change, on the simulated host."""

import pytest

from relay.core.events import Started
from tests.relay.service.test_daemon_sequences import IN_VAIN, orders, played, raised, reload

# Tripped at about 0.6 s, and closed again at about 1 s.
PASSING = {
    "fault": [{"place": "L2", "at_s": 0.35, "ohm": 20, "clears_when_dead_s": 0.1}],
    "dead_times_s": [0.3],
}
OPEN, CLOSE = ("L2", "open"), ("L2", "close")
WAYS = [("goose", "goose_unsent"), ("coils", "coils_away")]


def failing(how, at_s, until_s):
    return {"kind": "failing_output", "how": how, "at_s": at_s, "duration_s": until_s - at_s}


@pytest.mark.parametrize(("outputs", "how"), WAYS)
def test_a_shot_is_not_sent_when_its_way_returns(outputs, how):
    history = played(failing(how, 0.8, 1.6), outputs=outputs, **PASSING)
    assert (orders(history), "reclose_lockout" in raised(history)) == ([OPEN], True)


@pytest.mark.parametrize(("outputs", "how"), WAYS)
def test_a_breaker_that_someone_opens_while_the_trip_is_lost_is_not_closed(outputs, how):
    staff = {"kind": "by_hand", "at_s": 0.6, "feeder": "L2"}
    history = played(failing(how, 0.48, 0.88), staff, outputs=outputs, **PASSING)
    assert (orders(history), "reclose_lockout" in raised(history)) == ([], True)


@pytest.mark.parametrize("bar", [{"kind": "strap", "at_s": 1.0, "feeder": "L2"}, reload(1.0, "alarm_only")])
def test_a_strap_or_a_file_withdraws_a_trip_that_waits_for_its_device(bar):
    assert orders(played(failing("coils_away", 0.48, 1.2), bar, outputs="coils")) == []


def test_new_settings_look_back_in_the_operators_mode():
    history = played({"kind": "mode", "mode": "off", "at_s": 0.04, "duration_s": 1.2}, reload(0.6, "delay"))
    assert history.reloaded_s[0] < 1.24 < min(at_s for at_s, e in history.events if isinstance(e, Started))


def test_the_reclosing_strap_withdraws_a_wheel_cuts_close_that_waits_for_its_device():
    away, strap = failing("coils_away", 0.88, 1.8), {"kind": "reclosing_strap", "at_s": 1.6}
    assert ("L1", "close") in orders(played(away, outputs="coils", **IN_VAIN))
    assert ("L1", "close") not in orders(played(away, strap, outputs="coils", **IN_VAIN))


@pytest.mark.parametrize(
    ("edit", "given"), [("delay", [OPEN, CLOSE]), ("reclosing", [OPEN]), ("block", [OPEN])]
)
def test_a_reload_in_the_dead_time_leaves_the_close_unless_it_forbids_it(edit, given):
    history = played(reload(0.72, edit), **PASSING)
    assert (orders(history), len(history.reloaded_s)) == (given, 1)


def test_a_file_that_blocks_is_obeyed_in_mid_fault():
    assert orders(played(reload(0.48, "block"))) == []


def test_damaged_commands_impair_the_relay_until_a_mode_is_given():
    restart = {"kind": "restart", "at_s": 0.04, "damaged_commands": True}
    history = played(restart, {"kind": "mode", "at_s": 1.0, "duration_s": 0.04})
    before, after = ([m for m in history.moments if at_s < m.time_s < at_s + 0.1] for at_s in (0.85, 1.1))
    assert [{moment.healthy for moment in moments} for moments in (before, after)] == [{False}, {True}]
    assert (orders(history), history.orders[0].time_s > 1) == ([OPEN], True)
