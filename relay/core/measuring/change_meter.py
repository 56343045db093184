"""Makes the `Change` of one disturbance, once a step and only when it is asked for."""

import math
from functools import lru_cache

import numpy as np

from relay.core.block import Floats, Phasors
from relay.core.measuring.change import CYCLE, KERNEL_CYCLES, STEP, Change
from relay.core.measuring.phasor import cycle_weights
from relay.core.plugin import Network, View

KEPT_STEPS = 22
BASELINE_CYCLES = 2
STANDING_PU = 0.25  # the most U0 that asymmetry holds up; a baseline with more has a fault in it
STANDING_WITH_RESISTOR_PU = 0.03
BASELINE_DRIFT_PU = 0.03  # from the remembered one
UNKNOWN_NOISE_A = 0.005
FREQUENCY_ERROR_HZ = 0.05  # without phase voltages
WHOLLY_TURNED = 2  # a baseline that has drifted round is wrong by twice itself

_AXES = np.exp(2j * np.pi / 3 * np.arange(3))
_CLARKE = 2 / 3 * np.array([_AXES.real, _AXES.imag])
_ONES = np.ones(KEPT_STEPS * STEP)


@lru_cache(maxsize=16)
def _kernels(period: float) -> Floats:
    """Takes the samples up to a half cycle's end to its smoothed values, and to their slopes."""
    ends = np.arange(1 - STEP, 1) * round(period / 2) / STEP
    width = KERNEL_CYCLES * period
    age = np.clip((ends[:, None] - np.arange(math.floor(ends[0] - width), 1)) / width, 0, 1)
    smooth, slope = np.sin(np.pi * age) ** 2, np.sin(2 * np.pi * age) / (2 * KERNEL_CYCLES)
    slope -= smooth * (slope.sum(axis=1) / smooth.sum(axis=1))[:, None]  # a constant has no slope
    gain = smooth.sum(axis=1)[:, None] * np.sinc(KERNEL_CYCLES) / (1 - KERNEL_CYCLES**2)
    return np.ascontiguousarray((np.stack([smooth, slope]) / gain).mT)


class ChangeMeter:
    """Measures one disturbance. Its baseline is a function of the source voltage, so it holds across a gap."""

    def __init__(self, network: Network, view: View, onset: int | None) -> None:
        """`onset`: the sample at which the disturbance began, if that was seen."""
        self._network, self._period = network, network.rate_hz / network.rated_hz
        self._step = round(self._period / 2)
        self._radians = 2 * math.pi * view.frequency_hz / network.rate_hz
        self._traces = np.zeros((len(network.feeders) + 4, 0))
        """Slope, U0, the feeders and the source's two parts: one a row, along which numpy works fastest."""
        self._began = self._end = view.end
        self._take(view)
        source = self._traces[-2] + 1j * self._traces[-1]
        self._order = 1 if (source[1:] @ source[:-1].conj()).imag >= 0 else -1
        self._axes = _AXES**self._order
        self._baseline: Floats = np.zeros((len(network.feeders) + 2, 5))
        self._noise_a = np.full(len(network.feeders), UNKNOWN_NOISE_A)
        self._doubt_a, self._based = np.zeros(len(network.feeders)), np.zeros(len(network.feeders), bool)
        self._onset = onset if onset is not None and self._learn_baseline(view, onset) else None
        self._last: Change | None = None
        if self._onset is None:
            self._adopt_baseline(view)

    def measure(self, view: View) -> Change:
        if self._last is None or self._last.end != view.end:
            self._last = self._measure(view)
        return self._last

    def _measure(self, view: View) -> Change:
        self._take(view)
        traces, network = self._traces, self._network
        source = self._source(traces)
        standing = self._baseline.dot(self._terms(source))
        changes = traces[:-2] - standing
        slope, u0 = changes[0], changes[1]
        period = CYCLE * network.rate_hz / view.frequency_hz / (2 * self._step)
        flux = (2 * u0.cumsum() - u0) * math.tan(math.pi * self._step / self._period / STEP)
        weights: Phasors = cycle_weights(round(100 * period) / 100).view(np.complex128)[:, 0]
        levels_v = np.abs(np.correlate(u0, weights)[::-STEP][::-1])
        if view.closed_for is not None:
            self._based = self._based & (view.closed_for > view.end - (self._onset or self._began))
        return Change(
            end=view.end,
            period=self._period,
            voltages=np.array([slope, u0, flux]).T,
            currents=changes[2:].T,
            neutral=traces[:2].T,
            standing=standing[2:].T,
            source=source,
            axes=self._axes,
            weights=weights,
            levels_v=levels_v,
            noise_a=self._noise_a,
            doubt_a=self._doubt_now_a(view, standing[2:], weights),
            based=self._based,
            has_phases=view.phases is not None,
            onset=self._onset,
        )

    def _doubt_now_a(self, view: View, standing: Floats, weights: Phasors) -> Floats:
        if view.phases is not None and self._based.all():
            return self._doubt_a
        drift = 2 * math.pi * FREQUENCY_ERROR_HZ * (view.end - self._began) / self._network.rate_hz
        in_doubt = np.maximum(~self._based, min(drift, WHOLLY_TURNED) * (view.phases is None))
        return np.asarray(self._doubt_a + in_doubt * np.abs(standing[:, -len(weights) :] @ weights))

    def _take(self, view: View) -> None:
        """Smooth the samples that are new since the last view."""
        smooth, slope = _kernels(self._period)
        reach = (len(view.u0) - len(smooth)) // self._step + 1
        steps, off_grid = divmod(view.end - self._end, self._step)
        if off_grid or not self._traces.size or steps > reach:
            self._traces, steps = self._traces[:, :0], min(reach, KEPT_STEPS)
        self._end, span = view.end, (steps - 1) * self._step + len(smooth)
        samples = np.empty((len(self._traces) - 1, span))
        samples[0], samples[1:-2] = view.u0[-span:], view.currents[-span:].T
        if view.phases is None:
            angles = self._radians * np.arange(view.end - span, view.end)
            samples[-2:] = math.sqrt(2) * self._network.phase_v * np.array([np.cos(angles), np.sin(angles)])
        else:
            samples[-2:] = _CLARKE.dot(view.phases[-span:].T)
        new = np.empty((len(self._traces), steps * STEP))
        for n in range(steps):
            window, part = samples[:, n * self._step :][:, : len(smooth)], new[:, n * STEP : (n + 1) * STEP]
            part[0], part[1:] = window[0].dot(slope), window.dot(smooth)
        self._traces = np.concatenate([self._traces, new], axis=1)[:, -KEPT_STEPS * STEP :]

    def _source(self, traces: Floats) -> Phasors:
        source = np.empty(traces.shape[1], complex)
        source.real, source.imag = traces[-2], self._order * traces[-1]
        return source

    def _terms(self, source: Phasors) -> Floats:
        """What a baseline is made of, one a row: the source, its third harmonic and an offset."""
        unit = source * (1 / (math.sqrt(2) * self._network.phase_v))
        third = unit * unit * unit
        return np.array([unit.real, unit.imag, third.real, third.imag, _ONES[: len(unit)]])

    def _learn_baseline(self, view: View, onset: int) -> bool:
        """From the cycles before the onset, unless U0 was raised in them."""
        traces = self._traces[:, : -math.ceil((view.end - onset) * STEP / self._step + STEP / 2)]
        traces, network = traces[:, -BASELINE_CYCLES * CYCLE :], self._network
        most_v = network.phase_v * (
            STANDING_WITH_RESISTOR_PU if network.earthing == "resistor" else STANDING_PU
        )
        if view.baseline:
            most_v = min(most_v, abs(view.baseline.u0) + BASELINE_DRIFT_PU * network.phase_v)
        if traces.shape[1] < CYCLE or traces[1].std() > most_v:
            return False
        terms, values = self._terms(self._source(traces)), traces[:-2]
        self._baseline[:] = np.linalg.solve(terms @ terms.T + 1e-9 * np.eye(5), terms @ values.T).T
        self._noise_a = (values - self._baseline @ terms)[2:].std(axis=1)
        needed = min(len(view.u0), view.end - onset + BASELINE_CYCLES * self._period)
        self._based = view.usable & (True if view.measured_for is None else view.measured_for >= needed)
        return True

    def _adopt_baseline(self, view: View) -> None:
        """Take one that the relay remembers. Without phase voltages only its sizes mean anything."""
        if baseline := view.slow_baseline or view.baseline:
            self._based = np.isfinite(baseline.currents)
            values = np.nan_to_num([1j * baseline.u0, baseline.u0, *baseline.currents])
            if view.phases is None:
                self._doubt_a = np.abs(values[2:])
            else:
                self._baseline.T[:2] = math.sqrt(2) * values.real, -math.sqrt(2) * values.imag
