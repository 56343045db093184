"""Cuts a simulated record into what each bay's own relay would have kept of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random
from typing import Any

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from protocols import comtrade
from relay.core.block import Floats

NOON = datetime(2026, 3, 4, 12)
_VOLTAGES = ((("UL1", "UL2", "UL3"), "3U0"), (("Ua", "Ub", "Uc"), ""), ((), "Uo"))


def unlike_relays(
    feeders: Sequence[str], onset_s: float, end_s: float, random: Random
) -> dict[str, "BayRelay"]:
    """Of several makes, each on its own clock. The first has the phase voltages."""
    relays: dict[str, BayRelay] = {}
    for name in feeders:
        phases, residual = random.choice(_VOLTAGES[: len(_VOLTAGES) if relays else 2])
        before_s = min(random.uniform(0.12, 0.22), onset_s)
        relays[name] = BayRelay(
            rate_hz=random.choice([1000, 1200, 1600, 2000]),
            from_s=onset_s - before_s,
            to_s=end_s - random.uniform(0.01, 0.04),
            clock_s=random.uniform(-3, 3),
            drift_ppm=random.uniform(-50, 50),
            phases=phases,
            residual=residual,
            current=random.choice(["Io", "3I0", "IN"]),
            trigger_s=before_s + random.uniform(0.01, 0.035),
        )
    return relays


@dataclass(frozen=True)
class BayRelay:
    """One relay's recorder. A channel with an empty name is not recorded."""

    rate_hz: int = 1000
    from_s: float = 0.1
    to_s: float = 0.8
    clock_s: float = 0
    drift_ppm: float = 0
    phases: tuple[str, ...] = ()
    residual: str = "Uo"
    residual_gain: float = 1
    current: str = "Io"
    ct_ratio: float = 100
    phase_errors: tuple[float, ...] = (1, 1, 1)
    noise_v: float = 2
    current_gain: float = 1
    trigger_s: float = 0.2
    """From its first sample."""

    def _filter(self, rate_hz: float | None) -> Any:
        return signal.butter(2, 0.35 * self.rate_hz, fs=rate_hz)

    def true_times_s(self, event: comtrade.Record, own_s: Floats) -> Floats:
        """When what the record shows at `own_s` happened; its anti-alias filter delays it."""
        response = signal.freqz(*self._filter(event.rate_hz), [event.frequency_hz], fs=event.rate_hz)[1][0]
        delay_s = -np.angle(response) / (2 * np.pi * event.frequency_hz)
        return np.asarray(self.from_s + own_s / (1 + 1e-6 * self.drift_ppm) - delay_s)

    def record(
        self, event: comtrade.Record, feeder: str, device: str | None = None, rated_v: float = 10e3
    ) -> comtrade.Record:
        columns = {c.name: values for c, values in zip(event.analog_channels, event.analog.T, strict=True)}
        three = zip(self.phases, "abc", self.phase_errors, strict=False)
        inputs = [(name, "V", columns["U" + phase] * error, rated_v / 100) for name, phase, error in three]
        if self.residual:
            inputs.append((self.residual, "V", columns["3U0"] * self.residual_gain, rated_v * 3**0.5 / 100))
        if self.current:
            inputs.append((self.current, "A", columns[f"{feeder} 3I0"] * self.current_gain, self.ct_ratio))
        names, units, values, ratios = zip(*inputs, strict=True)
        own_s = np.arange(int((self.to_s - self.from_s) * self.rate_hz)) / self.rate_hz
        filtered = signal.lfilter(*self._filter(event.rate_hz), np.transpose(values), axis=0)
        sampled = CubicSpline(event.times_s, filtered)(self.from_s + own_s / (1 + 1e-6 * self.drift_ppm))
        noise = np.random.default_rng([*feeder.encode(), self.rate_hz]).normal(size=sampled.shape)
        sampled += noise * [self.noise_v if unit == "V" else 0.002 for unit in units]
        return comtrade.Record(
            tuple(
                comtrade.AnalogChannel(n, u, ratio=r) for n, u, r in zip(names, units, ratios, strict=True)
            ),
            (),
            own_s,
            sampled / ratios,
            np.zeros((len(own_s), 0), np.int8),
            self.rate_hz,
            event.frequency_hz,
            NOON + timedelta(seconds=self.from_s + self.clock_s),
            self.trigger_s,
            "Nord",
            feeder if device is None else device,
        )
