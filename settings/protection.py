"""Thresholds and timers of the protection. Per-cent voltages are of the rated voltage to earth."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints

from settings.base import Name, Table
from settings.layout import Earthing
from settings.methods import ActivePowerSettings, Inception, ZsvThresholdSettings

CHANGE_PERCENT = 0.4  # 100 kΩ at 20 kV gets there within four cycles, in a resonant network of 150 A
CHANGE_PERCENT_WITHOUT_COIL = 0.2  # nothing then magnifies a fault's U0, nor U0's own wander
MOST_SHOTS = 3

PluginName = Annotated[Name, StringConstraints(to_lower=True)]
DeadTime = Annotated[float, Field(ge=0.2, le=180)]


class CurvePoint(Table):
    """One point of the optional trip curve, which trips a larger fault sooner than `trip_delay_s`."""

    current_a: float = Field(ge=0.1, le=10_000)
    """What the fault would draw at full phase voltage, as for `min_trip_current_a`. It rises from point to point."""
    delay_s: float = Field(ge=0.1, le=7200)
    """How long such a fault may last. It does not rise from point to point."""


def in_order(curve: tuple[CurvePoint, ...] | None) -> tuple[CurvePoint, ...] | None:
    if any(b.current_a <= a.current_a or b.delay_s > a.delay_s for a, b in pairwise(curve or ())):
        raise ValueError("from point to point, current_a should rise and delay_s should not")
    return curve


class Reclosing(Table):
    """For the feeders that have `reclose = true`."""

    dead_times_s: tuple[DeadTime, ...] = Field((1.5,), min_length=1, max_length=MOST_SHOTS)
    """From the breaker's opening to the close, one for each of up to three shots: 0.2 to 180."""
    reclaim_s: float = Field(10, ge=1, le=600)
    """A trip this soon after a shot takes the next one, or locks out. After anyone else's close it locks out."""


class WheelCut(Table):
    """The last resort: open feeders one at a time until the fault is gone."""

    enabled: bool = True
    """Without it, a fault that no method selects only alarms."""
    reclose: bool = False
    """Close each feeder again whose opening did not clear the fault."""
    max_left_open: int = Field(1, ge=1, le=60)
    """The wheel cut stops once this many feeders have been opened in vain and are still open."""

    @property
    def may_be_in_vain(self) -> bool:
        """These settings accept that healthy feeders are opened on trial."""
        return self.reclose or self.max_left_open > 1


class Protection(Table):
    """The selection flow, the same for every bus section."""

    starts: tuple[PluginName, ...] = Field(("incremental", "fixed_u0"), min_length=1)
    """Any one starts the relay: `incremental`, `fixed_u0`, `zsv_threshold`, `arc_distortion` or a plug-in."""
    selectors: tuple[PluginName, ...] = Field(
        ("feeder_model", "transient_polarity", "projection", "waveform_distortion", "active_power"),
        min_length=1,
    )
    """Selectors, strongest first."""
    advisory: tuple[PluginName, ...] = ("fault_distortion",)
    """Selectors whose answers are recorded but never acted on."""
    u0_start_percent: float = Field(15, ge=1, le=90)
    """U0_set, the level of the fixed start."""
    u0_return_percent: float = Field(12, ge=0.5, le=90)
    """U0 below this has returned; less than `u0_start_percent`."""
    u0_change_percent: float | None = Field(None, ge=0.05, le=30)
    """Change of U0 that sets off the incremental start. By default 0.4 with a coil, and otherwise 0.2."""
    min_trip_current_a: float = Field(1, ge=0, le=100)
    """A fault is tripped only if its measured current shows that it would draw this at full phase voltage."""
    max_analyses: int = Field(4, ge=1, le=100)
    """Transient analyses allowed in any `analysis_window_s`; a further trigger waits its turn."""
    analysis_window_s: float = Field(0.4, ge=0.04, le=1)
    """The span over which `max_analyses` is counted."""
    redetect_delay_s: float = Field(0.3, ge=0.1, le=60)
    """Δt, from a trip to the check whether the fault is gone."""
    max_rounds: int = Field(3, ge=1, le=10)
    """i_max, the rounds of selection before the wheel cut."""
    breaker_failure_s: float = Field(0.25, ge=0.05, le=10)
    """A breaker still closed this long after its trip has failed. Also the longest trip pulse."""
    restrike_hold_s: float = Field(0.5, ge=0.1, le=10)
    """A fault that strikes again within this time is the same fault."""
    switch_onto_fault: bool = True
    """Trip early when the fault appears as the feeder's own breaker closes."""
    switch_onto_fault_window_s: float = Field(0.1, ge=0.1, le=16)
    """A fault that begins this soon after the closing counts as such. For post-acceleration, 2 to 3 is usual."""
    switch_onto_fault_delay_s: float = Field(0.1, ge=0.06, le=10)
    """The delay for such a fault; longer than the breaker's pole scatter and its transient."""
    open_phase_trip_delay_s: float | None = Field(None, ge=0.2, le=7200)
    """Trip a feeder whose conductor has been broken for this long. Without it an open phase only alarms."""
    insulation_warning_count: int = Field(3, ge=1, le=1000)
    """Self-clearing faults on one feeder that raise the warning of failing insulation."""
    trip_curve: Annotated[tuple[CurvePoint, ...], AfterValidator(in_order)] = ()
    wheel_cut: WheelCut = WheelCut()
    reclose: Reclosing = Reclosing()
    active_power: ActivePowerSettings = ActivePowerSettings()
    zsv_threshold: ZsvThresholdSettings = ZsvThresholdSettings()
    inception: Inception = "change_point"
    """Estimator of the inception time in results and reports."""

    def change_percent(self, earthing: Earthing) -> float:
        """`u0_change_percent`, or its default for this neutral."""
        default = CHANGE_PERCENT if earthing == "resonant" else CHANGE_PERCENT_WITHOUT_COIL
        return self.u0_change_percent or default
