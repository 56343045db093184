"""Settings guessed from a record's channel names and waveforms."""

import math

import numpy as np

from protocols.comtrade import ComtradeError, Record
from relay.core.block import Phasors
from relay.core.phasor import phasor
from relay.offline.first_settings import names
from relay.offline.first_settings.draft import Draft, nearest_rated_kv
from relay.offline.samples import even_rate_hz, primary_values

MOST_FEEDERS = 60
MOST_CYCLES = 500  # looked at, evenly spread
RAISED_U0_PU = 0.05  # enough to compare the residual voltage with the phases' sum
TELLING_U0_PU = 0.001
NO_NEUTRAL_SHARE = 0.25  # of the feeders' currents: what their sum may be without a neutral connection


def settings_text(record: Record, source: str) -> str:
    roles = [(channel.si[0], names.role(channel)) for channel in record.analog_channels]
    phases = [roles.index(("V", phase)) for phase in "ABC" if ("V", phase) in roles]
    phases = phases if len(phases) == 3 else []
    residual = [roles.index(("V", "N"))] if ("V", "N") in roles else []
    currents = [i for i, role in enumerate(roles) if role == ("A", "N")][:MOST_FEEDERS]
    if not phases and not residual:
        raise ComtradeError(
            "no channel looks like three phase voltages or a residual voltage; "
            "`linesel inspect` lists the channels, for writing the settings by hand"
        )
    frequency_hz = 60 if record.frequency_hz > 55 else 50
    phase_v, residual_v, feeders_a = (
        _cycles(record, columns, frequency_hz) for columns in (phases, residual, currents)
    )
    sum_v = phase_v.sum(axis=1) if phases else residual_v[:, 0]
    line_v = float(
        np.quantile(np.abs(phase_v[:, 0] - phase_v[:, 1]), 0.9)
        if phases
        else np.abs(sum_v).max() / math.sqrt(3)
    )
    draft = Draft(source)
    (draft.key if record.frequency_hz in (50, 60) else draft.guess)(
        "frequency_hz", frequency_hz, "from the record's header"
    )
    rated_kv = nearest_rated_kv(line_v)
    seen = f"{line_v / 1e3:.3g} kV between phases" + ("" if phases else ", if U0 reaches its full value")
    odd = "" if 0.7 < line_v / 1e3 / rated_kv < 1.3 else "; that is no medium voltage, so check the ratios"
    least_v = 3 * rated_kv * 1e3 / math.sqrt(3)
    draft.bus(
        (rated_kv, f"the record shows {seen}{odd}"), _earthing(sum_v, feeders_a, TELLING_U0_PU * least_v)
    )
    if phases:
        draft.guess("phase_voltages", [_reference(record, i) for i in phases], "from the channel names")
    if residual:
        _residual_voltage(
            draft, _reference(record, residual[0]), residual_v[:, 0], sum_v, RAISED_U0_PU * least_v
        )
    _feeders(draft, record, currents)
    return str(draft)


def _cycles(record: Record, columns: list[int], frequency_hz: int) -> Phasors:
    """A row of phasors for each cycle."""
    rate_hz = even_rate_hz(record)
    values, period = (
        np.nan_to_num(primary_values(record, columns, frequency_hz)),
        math.ceil(rate_hz / frequency_hz),
    )
    if period < 4 or len(values) < period:
        raise ComtradeError("it does not hold one cycle of waveform")
    ends = np.linspace(period, len(values), min(MOST_CYCLES, len(values) // period)).astype(int)
    return np.array([phasor(values[:end], rate_hz, frequency_hz) for end in ends])


def _earthing(sum_v: Phasors, feeders_a: Phasors, least_v: float) -> tuple[str, str]:
    """With the fault on a feeder, all residual currents together are what the neutral takes."""
    size = float(np.abs(sum_v) @ np.abs(feeders_a).sum(axis=1))
    if feeders_a.shape[1] < 2 or np.abs(sum_v).max() < least_v or not size:
        return "resonant", "the record does not show it"
    taken = -complex(sum_v.conj() @ feeders_a.sum(axis=1)) / size
    if taken.real > max(NO_NEUTRAL_SHARE, abs(taken.imag) / 2):
        return "resistor", "the neutral takes active current"
    if taken.imag > -NO_NEUTRAL_SHARE:
        return "isolated", "the neutral takes no inductive current"
    return "resonant", "the neutral takes inductive current, unless the fault is on the bus"


def _residual_voltage(draft: Draft, name: str, residual_v: Phasors, sum_v: Phasors, least_v: float) -> None:
    power = float((np.abs(residual_v) ** 2).sum())
    gain = float((residual_v.conj() @ sum_v).real) / power if power else 0
    if np.abs(sum_v).max() < least_v or abs(gain - 1) < 0.1:
        draft.guess("residual_voltage", name, "from the channel name; it must be 3U0")
    elif 1e-3 < abs(gain) < 1e5:
        channel = {"channel": name, "scale": float(f"{abs(gain):.3g}"), "reversed": gain < 0}
        draft.guess("residual_voltage", channel, "scaled to match the sum of the phases")
    else:
        draft.comment(f"{name} does not follow the sum of the phases, and is left out.")


def _feeders(draft: Draft, record: Record, currents: list[int]) -> None:
    if not currents:
        draft.comment("No channel looks like a residual current. Add a [[bus.feeder]] for each.")
    taken: set[str] = set()
    for number, column in enumerate(currents, 1):
        name = names.feeder_name(record.analog_channels[column].name)[:100]
        name = name if name and name not in taken else f"{name} feeder {number}".strip()
        taken.add(name)
        draft.table("[[bus.feeder]]")
        draft.key("name", name)
        draft.guess(
            "residual_current", _reference(record, column), "from the channel name; positive into the feeder"
        )
        positions = [digital for digital in record.digital_channels if names.is_position_of(name, digital)]
        if len(positions) == 1 and positions[0] not in taken:
            taken.add(positions[0])
            draft.guess("breaker_closed", positions[0], "from the channel name")


def _reference(record: Record, column: int) -> str:
    name = record.analog_channels[column].name
    unique = 0 < len(name) <= 128 and sum(channel.name == name for channel in record.analog_channels) == 1
    return name if unique else f"#{column + 1}"
