"""What valid settings will and will not do: doubtful values, and the highest fault resistance detected."""

import math
import re
from collections.abc import Iterator

from settings.groups import SettingGroup
from settings.layout import Bus
from settings.model import Settings
from settings.station import LOGICAL_DEVICE

DETUNING, DAMPING = 0.10, 0.05  # the unfavourable end of usual resonant networks
RESISTOR_CURRENT_A = 300
SWITCHED_A = 0.5
_SMALL_CURRENT = (
    f"min_trip_current_a is below {SWITCHED_A}: switching down a feeder can leave that much current."
)
_USUAL_KV = (3, 3.3, 4.16, 6, 6.6, 10, 11, 12.47, 13.8, 15, 20, 22, 25, 30, 33, 35, 66)


def warnings(settings: Settings) -> Iterator[str]:
    protection = settings.protection
    if settings.process_bus and not settings.armed:
        yield "armed is false: the relay will record and alarm, but trip nothing."
    yield from filter(None, [goose_name_problem(settings)])
    for bus in settings.bus:
        yield from (f'bus["{bus.name}"]: {text}' for text in _bus_warnings(bus))
    if protection.u0_start_percent < 10:
        yield "protection.u0_start_percent is below 10: a well-tuned coil can stand that high without a fault."
    if protection.u0_start_percent > 40:
        yield "protection.u0_start_percent is above 40: the backup methods will see only low-resistance faults."
    if protection.redetect_delay_s < protection.breaker_failure_s:
        yield "protection.redetect_delay_s is below breaker_failure_s, which it then has to wait for."
    if "feeder_model" not in protection.selectors[:1]:
        yield "protection.selectors does not begin with feeder_model: the others alone select wrongly at times."
    elif "incremental" not in protection.starts:
        yield "protection.starts lacks incremental: feeder_model will miss the onset of high-resistance faults."
    if protection.min_trip_current_a < SWITCHED_A:
        yield f"protection.{_SMALL_CURRENT}"
    yield from _reclosing_warnings(settings)
    for group in settings.group:
        yield from (f'group["{group.name}"]: {text}' for text in _group_warnings(group, settings))


def _reclosing_warnings(settings: Settings) -> Iterator[str]:
    reclosed = [feeder for feeder in settings.feeders if feeder.reclose]
    if not reclosed and "reclose" in settings.protection.model_fields_set:
        yield "protection.reclose has no effect: no feeder has reclose = true."
    if reclosed and not settings.protection.switch_onto_fault:
        yield "protection.switch_onto_fault is false: a lasting fault burns for its whole delay after each shot."
    if blind := [feeder.name for feeder in reclosed if not feeder.breaker_closed]:
        yield (
            f"without breaker_closed, {', '.join(blind)} is reclosed even after a close by hand onto a fault, "
            "and a close that fails goes unnoticed."
        )
    if one_way := [f.name for f in reclosed if f.trip_coil is not None and f.close_coil is None]:
        yield f"{', '.join(one_way)} has a trip_coil but no close_coil: only the trip GOOSE can reclose it."
    for bus in settings.bus:
        if not bus.phase_voltages and any(feeder.reclose for feeder in bus.feeder):
            yield f'bus["{bus.name}"]: without phase_voltages a dead bus is not seen, and may be reclosed onto.'


def _group_warnings(group: SettingGroup, settings: Settings) -> Iterator[str]:
    if group == SettingGroup(name=group.name):
        yield "it changes nothing."
    if group.dead_times_s and not any(feeder.reclose for feeder in settings.feeders):
        yield "dead_times_s has no effect: no feeder has reclose = true."
    if group.min_trip_current_a is not None and group.min_trip_current_a < SWITCHED_A:
        yield _SMALL_CURRENT


def goose_name_problem(settings: Settings) -> str | None:
    """The trip GOOSE may be named freely, but SCL can describe it only within the relay's own model."""
    if not (trip := settings.process_bus and settings.process_bus.trip_goose):
        return None
    owner, name = f"{settings.station.ied_name}{LOGICAL_DEVICE}/LLN0$", r"[A-Za-z]\w{0,31}"
    block = re.fullmatch(re.escape(f"{owner}GO$") + name, trip.gocb_ref)
    if block and re.fullmatch(
        re.escape(owner) + r"(?!(Events|Health|Measures|FeederAlarms|Operation)$)" + name, trip.dataset
    ):
        return None
    return (
        "process_bus.trip_goose does not fit the IEC 61850 model: "
        f'use gocb_ref = "{owner}GO$gcbTrip" and dataset = "{owner}Trips".'
    )


def _bus_warnings(bus: Bus) -> Iterator[str]:
    if all(abs(bus.rated_kv / usual - 1) > 0.051 for usual in _USUAL_KV):
        yield f"rated_kv = {bus.rated_kv:g} is unusual; it is the voltage between phases."
    if bus.trip_delay_s < 0.3:
        yield "trip_delay_s is below 0.3: many faults would have gone out by themselves."
    if not bus.phase_voltages:
        yield "without phase_voltages the faulty phase is not known, and second faults are found later."
    if not bus.feeder:
        yield "it has no feeders, so an earth fault can only be alarmed."
    if unwatched := [f.name for f in bus.feeder if f.mode != "off" and not f.breaker_closed]:
        yield f"without breaker_closed, switching {', '.join(unwatched)} may be reported as a small fault."


def resistance_at_ohm(bus: Bus, capacitive_a: float, u0_pu: float) -> float:
    """The fault resistance at which U0 settles at `u0_pu`: from U0 = E / |1 + R·Y| (Wang, equation 39)."""
    current_a = {
        "resonant": capacitive_a * complex(DAMPING, DETUNING),
        "isolated": capacitive_a * 1j,
        "resistor": complex(RESISTOR_CURRENT_A, capacitive_a),
    }[bus.earthing]
    size, active = abs(current_a), current_a.real
    return bus.phase_v * (math.sqrt(active**2 + size**2 * (u0_pu**-2 - 1)) - active) / size**2
