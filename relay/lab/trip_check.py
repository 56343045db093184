"""Holds one trip against the simulator's truth. The sweep and the soak both judge by this."""

from typing import Literal, NamedTuple

from relay.lab.as_operated import feeder_in
from settings.model import Settings
from settings.protection import Protection
from sim_ied.devices import channels
from sim_ied.devices.mishaps import WrongGain
from sim_ied.incidents.tables import Fault
from sim_ied.scenario import Scenario
from sim_ied.truth import FaultTruth, Truth

PICKUP_TOLERANCE = 0.1
"""Within this share of `min_trip_current_a`, tripping and not tripping are both right."""
CURVE_TOLERANCE = 0.3
"""Of a fault's current as the trip curve reads it, which has only the first few cycles to go by."""
_EARLY_CYCLES = 1  # the tolerance of a delay, which runs from an estimate of the inception

ErrorKind = Literal[
    "healthy_opened",
    "wrong_selection",
    "early_trip",
    "under_least_current",
    "false_alarm",
    "crash",
    "late_trip",
    "false_earth_alarm",
    "forbidden_trip",
    "forbidden_close",
]


class RelayError(NamedTuple):
    """Something that the relay did, and should not have."""

    kind: ErrorKind
    text: str


def check_trip(truth: Truth, settings: Settings, time_s: float, feeder: str) -> RelayError | None:
    if feeder_in(settings, feeder).mode != "trip":
        return RelayError("forbidden_trip", f"tripped {feeder} against its mode or its strap")
    own = [record for record in truth.faults if feeder in truth.paths(record.fault)]
    present = [record for record in own if truth.present(record, time_s)]
    # A faulty feeder that is already open may be told so again.
    if not any(truth.burning(record, time_s) or not truth.closed_at(feeder, time_s) for record in present):
        gone = any(record.began_s is not None and record.began_s <= time_s for record in own)
        return RelayError(
            "healthy_opened",
            f"opened {feeder} after its fault was gone" if gone else f"opened healthy {feeder}",
        )
    most_a = max(prospective_a(truth.scenario, r.fault, time_s - (r.began_s or 0))[1] for r in present)
    if most_a < settings.protection.min_trip_current_a * (1 - PICKUP_TOLERANCE):
        return RelayError("under_least_current", f"tripped {feeder} for {most_a:.2f} A")
    early_s = _due_s(truth, settings, feeder, present, time_s, most_a) - time_s
    if early_s > _EARLY_CYCLES / settings.frequency_hz:
        return RelayError("early_trip", f"tripped {feeder} {1e3 * early_s:.0f} ms early")
    return None


def must_trip(truth: Truth, settings: Settings, record: FaultTruth) -> bool:
    """It burns to the end of the run, with a current that no inverter cancels and that is large enough."""
    if not truth.burning(record, float("inf")) or record.cancelled or not record.fault.feeder:
        return False
    if any(feeder_in(settings, name).mode != "trip" for name in truth.paths(record.fault)):
        return False
    least_a = prospective_a(truth.scenario, record.fault, float("inf"))[0]
    return least_a >= settings.protection.min_trip_current_a * (1 + PICKUP_TOLERANCE)


def delays_s(protection: Protection, trip_delay_s: float, current_a: float) -> tuple[float, float]:
    """The least and the most that a fault of this current may be given, by the curve's points on either side."""
    curve = protection.trip_curve
    above = [point.delay_s for point in curve if point.current_a >= current_a * (1 + CURVE_TOLERANCE)]
    below = [point.delay_s for point in curve if point.current_a <= current_a * (1 - CURVE_TOLERANCE)]
    on_curve = curve and len(above) < len(curve)
    least_s = max(above, default=curve[-1].delay_s) if on_curve else trip_delay_s
    return min(least_s, trip_delay_s), min([*below, trip_delay_s])


def prospective_a(scenario: Scenario, fault: Fault, elapsed_s: float) -> tuple[float, float]:
    """The least and the most that the fault can be said to draw at full phase voltage, rated or actual."""
    bus = scenario.bus_of(fault)
    low_v, high_v = sorted((bus.phase_v, bus.phase_v * bus.voltage_percent / 100))
    ohm = fault.ohm_after(elapsed_s) or fault.arc_ohm
    if ohm is None:
        return float("inf"), float("inf")  # the surfaces' arcs draw several amperes
    if fault.load_side and any(event.feeder == fault.feeder for event in scenario.breaks):
        # The load end of a broken conductor is fed through the load, with half the voltage.
        feeder = scenario.feeders[fault.feeder or ""]
        load_ohm = bus.rated_kv**2 * 1e3 / feeder.load_kw if feeder.load_kw else float("inf")
        return low_v / 2 / (ohm + 1.5 * load_ohm), high_v / ohm
    return fault.drive_share * low_v / ohm, high_v / ohm


def ct_defects(scenario: Scenario, name: str) -> set[str]:
    """What an alarm may truly say of a feeder's CT, as the end of its code."""
    feeder = scenario.feeders[name]
    defects: set[str] = set() if feeder.ct.condition == "sound" else {feeder.ct.condition}
    own = (channels.residual_current(feeder), *channels.bay_currents(feeder))
    for trouble in scenario.trouble:
        if isinstance(trouble, WrongGain) and trouble.channel in own:
            defects.add("reversed" if trouble.gain < 0 else "ratio" if trouble.gain else "dead")
    return defects


def _due_s(
    truth: Truth, settings: Settings, feeder: str, own: list[FaultTruth], time_s: float, current_a: float
) -> float:
    """A fault that comes during another's delay shares it, as in Wang's queue. So do strikes that follow closely."""
    protection, scenario = settings.protection, truth.scenario
    bus = scenario.bus_at(feeder).name
    own_s = began_s = min(record.began_s or 0 for record in own)
    for record in sorted(truth.faults, key=lambda record: -(record.began_s or 0)):
        until_s = truth.burned_until_s(record, time_s)
        held = until_s is not None and until_s + protection.restrike_hold_s >= (
            began_s if record.fault.feeder == feeder else time_s
        )
        if held and truth.joined(bus, scenario.bus_of(record.fault).name):
            began_s = min(began_s, record.began_s or 0)
    # A downed conductor is as old as its break.
    began_s = min([began_s, *(event.at_s for event in scenario.breaks if event.feeder == feeder)])
    trip_delay_s = next(section.trip_delay_s for section in settings.bus if section.name == bus)
    due_s = [began_s + delays_s(protection, trip_delay_s, current_a)[0]]
    if protection.switch_onto_fault:
        closings = (e.time_s for e in truth.timeline if (e.kind, e.subject) == ("closed", feeder))
        since_s = own_s - protection.switch_onto_fault_window_s
        due_s += [
            max(at_s, own_s) + protection.switch_onto_fault_delay_s for at_s in closings if at_s >= since_s
        ]
    return min(due_s)
