"""The inception after Lin et al. (2023): the first Teager-energy spike of U0's first variational mode.

It looks 0.1 s past the start, so it serves results and reports, never a decision.

The paper gives neither the modes' width nor what makes a spike. Ours were chosen on simulated faults.
"""

from collections.abc import Sequence

import numpy as np

from relay.core.block import Block, Floats
from relay.core.events import Event, Selected, Started
from settings.layout import Bus
from settings.model import Settings

BEFORE_S, AFTER_S = 0.2, 0.1
LOW_PASS_HZ = 2000
MODES = 5
MODE_WIDTH_HZ = 1500  # a mode shows a step early by about the reciprocal of its width
ROUNDS = 10  # more sharpen the modes' edges, which then ring ahead of the inception
TEAGER_LAG_S = 0.0005  # the same at any sample rate; between neighbours at a high one, noise prevails
EDGE_S, QUIET_S = 0.02, 0.06  # of the window: spoilt by its edge, then taken as free of the fault
START_SLACK_S = 0.01
SPIKE_RATIO = 2  # over the largest excursion in the quiet part
SPIKE_SHARE = 0.01  # of a larger excursion that follows: the modes ring ahead of it by less
RISE_S = 0.005  # a quarter of a cycle, in which a fault at a voltage zero reaches its full current


def first_fault_inception(
    events: Sequence[Event], block: Block, rate_hz: float, settings: Settings
) -> float | None:
    """The inception of the first selected fault in a replay of `block`, or None where it cannot be told."""
    selected = next((event for event in events if isinstance(event, Selected)), None)
    if selected is None:
        return None
    starts = [e.time_s for e in events if isinstance(e, Started) and e.bus == selected.bus]
    start_s = max((time_s for time_s in starts if time_s <= selected.time_s), default=selected.time_s)
    bus = next(bus for bus in settings.bus if bus.name == selected.bus)
    return vmd_teager(bus_u0(block, settings, bus), rate_hz, start_s)


def bus_u0(block: Block, settings: Settings, bus: Bus) -> Floats:
    """U0 in primary volts, NaN where samples are lost."""
    channels = (bus.residual_voltage,) if bus.residual_voltage else bus.phase_voltages or ()
    columns = [settings.analog_channels.index(channel.channel) for channel in channels]
    u0: Floats = block.analog[:, columns] @ np.array([channel.gain / 3 for channel in channels])
    return u0


def vmd_teager(u0: Floats, rate_hz: float, start_s: float) -> float | None:
    """Seconds from the first sample to the inception of the fault that started the relay at `start_s`."""
    first = max(0, round((start_s - BEFORE_S) * rate_hz))
    window = u0[first : round((start_s + AFTER_S) * rate_hz)]
    edge, quiet_end = round(EDGE_S * rate_hz), round((EDGE_S + QUIET_S) * rate_hz)
    last = min(round((start_s + START_SLACK_S) * rate_hz) - first, len(window) - edge)
    if last <= quiet_end or not np.isfinite(window).all():
        return None
    lag = max(1, round(TEAGER_LAG_S * rate_hz))
    energy = np.abs(teager(modes(window, rate_hz)[0], lag))
    excursion = np.abs(energy - np.median(energy[edge:quiet_end]))
    watched = excursion[quiet_end:last]
    spike = _first_spike(watched, SPIKE_RATIO * excursion[edge:quiet_end].max(), round(RISE_S * rate_hz))
    return None if spike is None else (first + quiet_end + spike) / rate_hz


def _first_spike(excursion: Floats, noise: float, rise: int) -> int | None:
    """The row at which the first spike leaves the noise.

    The energy of a faint fault goes on growing until the start, so a share of its largest value is reached
    late. That row only says where to look: the spike begins near it, at the same share of its own first rise.
    """
    spikes = excursion > max(noise, SPIKE_SHARE * excursion.max())
    if not spikes.any():
        return None
    found = int(spikes.argmax())
    foot = max(noise, SPIKE_SHARE * excursion[found : found + rise].max())
    earliest = max(0, found - rise)
    return earliest + int((excursion[earliest:] > foot).argmax())


def teager(signal: Floats, lag: int) -> Floats:
    """The Teager energy, constant for a steady sine; 0 within `lag` samples of either end."""
    return np.pad(signal[lag:-lag] ** 2 - signal[2 * lag :] * signal[: -2 * lag], lag)


def modes(signal: Floats, rate_hz: float) -> Floats:
    """Variational modes of the low-passed signal, a row each, from the lowest centre frequency up."""
    margin = len(signal) // 2
    mirrored = np.pad(signal, margin, mode="reflect")
    hertz = np.fft.rfftfreq(len(mirrored), 1 / rate_hz)
    rest = np.fft.rfft(mirrored) / (1 + (hertz / LOW_PASS_HZ) ** 8)
    centres = np.arange(MODES) * min(LOW_PASS_HZ, rate_hz / 2) / MODES
    spectra = np.zeros((MODES, len(hertz)), complex)
    for _ in range(ROUNDS):
        for mode in range(MODES):
            rest += spectra[mode]
            spectra[mode] = rest / (1 + ((hertz - centres[mode]) / MODE_WIDTH_HZ) ** 2)
            rest -= spectra[mode]
            power = np.abs(spectra[mode]) ** 2
            centres[mode] = power @ hertz / (power.sum() or 1.0)
    return np.fft.irfft(spectra[centres.argsort()], len(mirrored))[:, margin : margin + len(signal)]
