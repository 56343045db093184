"""A command is a pulse on its coil, timed from the device's confirmation."""

import pytest

from relay.service.remote_io import CLOSE_PATIENCE_S, CoilOutputs
from tests.relay.trip_path.fake_host import Device, commands
from tests.relay.trip_path.station import REMOTE_IO, settings


class Rig:
    def __init__(self, away=False, **l2):
        station, self.device = settings(l2, station=REMOTE_IO), Device()
        self.device.away = away
        self.coils = CoilOutputs(station.station.remote_io, station.feeders, self.device.connect)

    def at(self, now_s, state=None):
        """The coils that are on once the device has had its say."""
        if state:
            self.coils.drive(state, now_s)
        for _ in range(8):
            self.coils.poll(now_s)
        return self.device.on


@pytest.mark.parametrize(("state", "coil"), [(commands("L2"), 2), (commands(closes="L2"), 12)])
def test_a_pulse_lasts_as_long_as_its_command(state, coil):
    rig = Rig()
    assert not rig.coils.busy
    assert rig.at(10, state) == rig.at(10.125, state) == {coil}
    assert rig.coils.busy
    assert rig.at(10.25, commands()) == set()
    assert not rig.coils.busy


def test_a_command_is_written_without_waiting_for_a_poll():
    rig = Rig()
    rig.coils.drive(commands("L2"), 10)
    assert rig.device.on == {2}


def test_the_release_before_a_change_of_mode_does_not_write_a_trip_that_still_waits():
    rig = Rig(away=True)
    rig.at(10, commands("L2"))
    rig.device.away = False
    rig.coils.drive(commands(), 11)
    rig.at(11, commands(mode="blocked"))
    assert rig.device.ever_on == set()


def test_a_trip_that_is_taken_late_gets_its_whole_length():
    rig = Rig(away=True)
    rig.at(10, commands("L2"))
    assert rig.coils.overdue == []
    rig.at(10.25, commands())
    assert rig.at(59) == set()
    assert rig.coils.overdue == ["L2"]
    assert rig.coils.due_s < 60
    rig.device.away = False
    assert rig.at(60) == rig.at(60.125) == {2}
    assert (rig.coils.overdue, rig.coils.due_s) == ([], 60.25)
    assert rig.at(60.25) == set()


@pytest.mark.parametrize(("back_s", "sent"), [(CLOSE_PATIENCE_S - 0.125, {12}), (CLOSE_PATIENCE_S, set())])
def test_a_close_waits_only_a_few_seconds_for_the_device(back_s, sent):
    rig = Rig(away=True)
    rig.at(10, commands(closes="L2"))
    rig.at(10.25, commands())
    assert rig.coils.overdue == []
    rig.device.away = False
    rig.at(10 + back_s)
    assert rig.device.ever_on == sent


def test_a_shot_does_not_wait_for_the_device_once_its_command_has_ended():
    rig = Rig(away=True)
    rig.at(10, commands(shots="L2"))
    rig.at(10.25, commands())
    rig.device.away = False
    assert rig.at(10.5) == rig.at(11) == rig.device.ever_on == set()
    assert rig.at(12, commands(shots="L2")) == rig.at(12.125) == {12}


def test_a_trip_that_was_never_taken_is_doubted_once():
    rig = Rig()
    rig.at(10, commands("L1"))
    rig.coils.drive(commands("L1 L2", "L3"), 10)
    rig.coils.withdraw(["L1", "L2", "L3"], 10)
    assert [rig.coils.doubted_trips() for _ in range(2)] == [{"L2"}, set()]


def test_a_shot_that_was_never_taken_is_doubted_too():
    rig = Rig()
    rig.at(10, commands(shots="L1"))
    rig.coils.drive(commands(shots="L1 L2"), 10)
    rig.coils.withdraw(["L1", "L2"], 10)
    assert rig.coils.doubted_trips() == {"L2"}


def test_a_trip_replaces_a_close_that_still_waits():
    rig = Rig(away=True)
    rig.at(10, commands(closes="L2"))
    rig.at(10.25, commands("L2"))
    rig.device.away = False
    assert rig.at(11) == rig.device.ever_on == {2}


def test_a_feeder_without_a_coil_gets_no_pulse_and_coil_0_is_a_coil():
    rig = Rig(trip_coil=0, close_coil=None)
    assert rig.at(10, commands(closes="L2")) == set()
    assert not rig.coils.busy
    assert rig.at(11, commands("L2")) == {0}


@pytest.mark.parametrize("mode", ["test", "test/blocked", "blocked", "off"])
def test_only_mode_on_writes_a_coil(mode):
    rig = Rig()
    assert rig.at(10, commands("L1")) == {1}
    assert rig.at(10.125, commands("L1 L2", mode=mode)) == set()
    assert rig.device.ever_on == {1}
    assert rig.at(11, commands("L1")) == {1}


def test_a_withdrawn_pulse_ends_at_once_and_leaves_the_others():
    rig = Rig()
    rig.at(10, commands("L1 L2"))
    rig.coils.withdraw(["L2", "L3"], 10)
    assert rig.at(10.125, commands("L1 L2")) == {1}
