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
    """One for each section's voltages and one for each feeder."""

    def __init__(self, plant: Plant, simulation: Simulation, conditions: Conditions) -> None:
        self._conditions, self._rate_hz = conditions, plant.rate_hz
        column = simulation.analog_names.index
        self._columns = {
            bus: [column(name) for name in settings_file.voltage_channels(plant, bus)]
            for bus in plant.sections
        } | {feeder: [column(f"{feeder} 3I0")] * VALUES for feeder in plant.feeders}
        self._counts = {
            unit: COUNTS_A_VOLT if unit in plant.sections else COUNTS_AN_AMPERE for unit in self._columns
        }
        # The test set plays each feeder's current into its neighbour's stream, and so a fault on a healthy one.
        self._played = {
            feeder: names[at - 1] for names in plant.sections.values() for at, feeder in enumerate(names)
        }
        self._encoders: dict[tuple[str, bool], Encoder] = {}

    def frames(self, first: int, samples: SimulatedSamples) -> Frames | None:
        holds, parts = self._conditions.holds, []
        for unit, counts in self._counts.items():
            if not holds("silent", unit):
                values = counts * samples.analog[:, self._columns[unit]]
                parts.append(
                    self._encoder(unit, False).encode(first, values, INVALID * holds("invalid", unit))
                )
            if holds("test_set"):
                values = counts * samples.analog[:, self._columns[self._played.get(unit, unit)]]
                parts.append(self._encoder(unit, True).encode(first, values))
        if not parts:
            return None
        count, length = parts[0].shape
        data = np.zeros((count, len(parts), -(-length // 8) * 8), np.uint8)
        for number, part in enumerate(parts):
            data[:, number, :length] = part
        times_s = (first - 1 + ASDUS * np.arange(1.0, count + 1)).repeat(len(parts)) / self._rate_hz
        return Frames(data.reshape(len(times_s), -1), np.full(len(times_s), length), times_s)

    def _encoder(self, unit: str, simulated: bool) -> Encoder:
        if (unit, simulated) not in self._encoders:
            source = f"02-00-00-00-01-0{simulated:d}"
            header = FrameHeader(SHARED_SV_APPID, source=source, vlan_id=None, simulated=simulated)
            stream = Stream(settings_file.sv_id(unit), header, values=VALUES, asdus=ASDUS)
            self._encoders[unit, simulated] = Encoder(stream, self._rate_hz)
        return self._encoders[unit, simulated]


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
