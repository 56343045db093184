"""What the relay hears: merging units, a test set, and the bays' position GOOSE."""

import numpy as np

from protocols.ethernet import INVALID, FrameHeader, Frames
from protocols.goose import codec as goose
from protocols.sv.codec import Encoder, Stream
from relay.lab.sequences import settings_file
from relay.lab.sequences.conditions import Conditions
from relay.lab.sequences.plant import Plant
from relay.lab.sequences.settings_file import ASDUS, VALUES
from settings.process_bus import SHARED_SV_APPID
from sim_ied.simulation import SimulatedSamples, Simulation

COUNTS_A_VOLT, COUNTS_AN_AMPERE = 100, 1000
HEARTBEAT_S = 0.2
TIME_TO_LIVE_S = 0.45


class MergingUnits:
    """One for each section's voltages and one for each feeder, and a test set's twin of each."""

    def __init__(self, plant: Plant, simulation: Simulation, conditions: Conditions) -> None:
        self._conditions, self._rate_hz = conditions, plant.rate_hz
        self._units = units = (*plant.sections, *plant.feeders)
        names = {bus: settings_file.voltage_channels(plant, bus) for bus in plant.sections}
        names |= {feeder: [f"{feeder} 3I0"] * VALUES for feeder in plant.feeders}
        # The test set plays each feeder's current into its neighbour's stream, and so a fault on a healthy one.
        played = {feeder: own[at - 1] for own in plant.sections.values() for at, feeder in enumerate(own)}
        sources = (*units, *(played.get(unit, unit) for unit in units))
        self._columns = np.array([list(map(simulation.analog_names.index, names[unit])) for unit in sources])
        self._counts = np.array(
            [[COUNTS_A_VOLT if unit in plant.sections else COUNTS_AN_AMPERE] for unit in sources]
        )
        encoders = [self._encoder(unit, simulated) for simulated in (False, True) for unit in units]
        blank = [encoder.encode(0, np.zeros((ASDUS, VALUES)))[0].tobytes() for encoder in encoders]
        self._blank, self._layout = Frames.of(blank), encoders[0].layout

    def frames(self, first: int, samples: SimulatedSamples) -> Frames | None:
        """All units' frames are filled in at once, as they have one layout."""
        holds, count = self._conditions.holds, len(samples.analog) // ASDUS
        sending = [n for n, unit in enumerate(self._units) if not holds("silent", unit)]
        qualities = [[INVALID * holds("invalid", self._units[n])] for n in sending]
        if holds("test_set"):
            sending += range(len(self._units), 2 * len(self._units))
            qualities += [[0]] * len(self._units)
        if not sending:
            return None
        pairs = np.empty((count * ASDUS, len(sending), VALUES, 2), ">i4")
        pairs[..., 0] = np.rint(samples.analog[:, self._columns[sending]] * self._counts[sending])
        pairs[..., 1] = qualities
        values = pairs.view(np.uint8).reshape(count, ASDUS, len(sending), -1)
        numbers = np.arange(first, first + count * ASDUS)
        smp_cnt = (numbers % self._rate_hz).astype(">u2").view(np.uint8).reshape(count, ASDUS, 1, 2)
        data = self._blank.data[np.newaxis, sending].repeat(count, axis=0)
        for asdu, (count_at, at) in enumerate(
            zip(self._layout.counts_at, self._layout.samples_at, strict=True)
        ):
            data[..., count_at : count_at + 2] = smp_cnt[:, asdu]
            data[..., at : at + values.shape[-1]] = values[:, asdu]
        times_s = numbers[ASDUS - 1 :: ASDUS].repeat(len(sending)) / self._rate_hz
        return Frames(data.reshape(len(times_s), -1), self._blank.lengths[:1].repeat(len(times_s)), times_s)

    def _encoder(self, unit: str, simulated: bool) -> Encoder:
        source = f"02-00-00-00-01-0{simulated:d}"
        header = FrameHeader(SHARED_SV_APPID, source=source, vlan_id=None, simulated=simulated)
        return Encoder(Stream(settings_file.sv_id(unit), header, values=VALUES, asdus=ASDUS), self._rate_hz)


class PositionGoose:
    """One control block with every reported position."""

    def __init__(self, plant: Plant, conditions: Conditions) -> None:
        self._names, self._conditions = settings_file.reporting_breakers(plant), conditions
        self._rate_hz = plant.rate_hz
        header = FrameHeader(settings_file.POSITIONS_APPID, vlan_id=None)
        self._encoder = goose.MessageEncoder(
            goose.Control(settings_file.POSITIONS_GOCB, "BAYS/LLN0$Pos", header)
        )
        self._shown: list[bool] = []
        self._st_num = self._sq_num = 0
        self._due_s = 0.0

    def frames(self, first: int, samples: SimulatedSamples) -> Frames | None:
        if not self._names or self._conditions.holds("positions_silent"):
            return None
        sent, times_s = [], []
        moves = np.flatnonzero((samples.status[1:] != samples.status[:-1]).any(axis=1)) + 1
        for row in (0, *moves.tolist()):
            time_s = (first + row) / self._rate_hz
            closed = [
                bool(state) != self._conditions.holds("position_false", name)
                for name, state in zip(self._names, samples.status[row].tolist(), strict=True)
            ]
            if closed != self._shown:
                self._shown, self._st_num, self._sq_num, self._due_s = closed, self._st_num + 1, 0, time_s
            if time_s >= self._due_s:
                sent.append(self._frame())
                times_s.append(time_s)
                self._sq_num, self._due_s = self._sq_num + 1, time_s + HEARTBEAT_S
        return Frames.of(sent, times_s) if sent else None

    def _frame(self) -> bytes:
        states = (goose.CLOSED if closed else goose.OPEN for closed in self._shown)
        members = [goose.encode_member(value) for state in states for value in (state, goose.quality())]
        changed = goose.UtcTime.of(self._st_num, 0)
        return self._encoder.frame(members, changed, self._st_num, self._sq_num, TIME_TO_LIVE_S)
