"""Lin et al. (2023), section IV: the start, its drop and the inception, at 2 to 10 % overcompensation.

The paper gives the line constants (in part illegible), asymmetries, overcompensations, resistances and 10
kHz. We assumed the four lengths and the faults' duration. Its inverters are left out, as their delta
windings pass no zero sequence.
"""

from itertools import product

from relay.core.events import Returned, Started
from relay.lab.closed_loop import settings_for
from relay.offline.inception import bus_u0, vmd_teager
from sim_ied.scenario import Scenario
from tests.papers.trial import Row, decide, feeder, simulate

OVERCOMPENSATION_PERCENT = (2, 4, 6, 8, 10)
ASYMMETRY_PERCENT = ((0.5, 0.2), (1.5, 0.5))  # of the overhead lines and the cables: the ends of Table IV
RESISTANCES_OHM = (10, 50, 500, 5000)
AT_S, BURNS_S, INCEPTION_WITHIN_S = 0.3, 0.3, 0.002
DISTURBANCES = (
    {"kind": "load_step", "feeder": "L1", "at_s": AT_S},
    {"kind": "capacitor_bank", "bus": "I", "at_s": AT_S},
)
_LINES = {"L1": (0, 15), "L2": (8, 0), "L3": (5, 8), "L4": (10, 0)}
_OVERHEAD = {
    "overhead": {"r0_ohm_km": 0.275, "r1_ohm_km": 0.125, "c0_uf_km": 0.0054, "l0_mh_km": 4.6, "l1_mh_km": 1.3}
}


def scenario(overcompensation, asymmetry, **keys):
    feeders = [
        feeder(
            name, _OVERHEAD, cable=cable, overhead=overhead, asymmetry_percent=(asymmetry[cable > 0], 0, 0)
        )
        for name, (cable, overhead) in _LINES.items()
    ]
    bus = {"name": "I", "overcompensation_percent": overcompensation, "feeder": feeders}
    return Scenario(rate_hz=10_000, bus=[bus], **keys)


def _times(case, block):
    events = decide(case, block, "projection", starts=("zsv_threshold",))
    return ([event.time_s for event in events if isinstance(event, kind)] for kind in (Started, Returned))


def fault_trial(network, ohm, angle_deg):
    """The outcomes of the start, of the drop and of the inception."""
    fault = {
        "feeder": "L3",
        "at_s": AT_S,
        "angle_deg": angle_deg,
        "resistance_ohm": ohm,
        "duration_s": BURNS_S,
    }
    case = scenario(*network, duration_s=2, fault=[fault])
    block, truth = simulate(case)
    starts, returns = _times(case, block)
    if not starts or not truth.began_s <= starts[0] <= truth.ended_s:
        return "missed", "missed", "missed"
    settings = settings_for(case)
    inception_s = vmd_teager(bus_u0(block, settings, settings.bus[0]), case.rate_hz, starts[0])
    dropped = len(starts) == 1 and returns and returns[0] < case.duration_s - 0.02
    return (
        "right",
        "wrong" if returns and returns[0] < truth.ended_s else "right" if dropped else "missed",
        "right" if inception_s and abs(inception_s - truth.began_s) <= INCEPTION_WITHIN_S else "missed",
    )


def disturbance_trial(network, event):
    case = scenario(*network, duration_s=0.6, event=[event])
    starts, _ = _times(case, simulate(case)[0])
    return "wrong" if starts else "right"


def rows(every=1):
    networks = list(product(OVERCOMPENSATION_PERCENT, ASYMMETRY_PERCENT))
    faults = list(enumerate(product(networks, RESISTANCES_OHM)))[::every]
    started, dropped, timed = map(
        list, zip(*(fault_trial(*case, n * 20 % 180) for n, case in faults), strict=True)
    )
    quiet = [disturbance_trial(*case) for case in list(product(networks, DISTURBANCES))[::every]]
    return [
        Row("zsv_threshold", "Lin, Table IV: starts on 10 Ω to 5 kΩ", "55 of 55", started),
        Row("zsv_threshold", "Table V: drops once the fault has gone", "100 %", dropped),
        Row("zsv_threshold", "Figure 16: no start on load or capacitor switching", "All shown", quiet),
        Row("vmd_teager", "Table X: the inception within 2 ms", "All", timed),
    ]
