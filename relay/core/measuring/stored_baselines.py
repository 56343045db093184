"""A network's baselines to and from the station knowledge, which holds them by bus section."""

import cmath
from dataclasses import dataclass

import numpy as np

from relay.core.block import Phasors
from relay.core.knowledge.facts import SectionBaseline
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState

SAME_U0_PU = 0.005  # two sections' baselines that are this close fit together as they are


@dataclass(frozen=True, slots=True)
class Look:
    """A network at one step, in the terms of `relay.core.plugin.Baseline`."""

    sample: int
    residual_u0: complex
    summed_u0: complex
    currents: Phasors
    recalled: bool = False


def publish(wiring: Wiring, shared: SharedState, last: Look | None, slow: Look | None) -> None:
    for bus in wiring.buses:
        ours = {feeder.name for feeder in bus.feeder}
        sections = [look and _section(wiring, shared, look, ours) for look in (last, slow)]
        shared.knowledge.update_section(bus.name, baseline=sections[0], slow_baseline=sections[1])


def recall(wiring: Wiring, shared: SharedState) -> tuple[Look, Look] | None:
    """The last sound baseline and the slow one."""
    sections = [shared.knowledge.sections[bus.name] for bus in wiring.buses]
    last = _joined(wiring, shared, [section.baseline for section in sections if section.baseline])
    slow = _joined(wiring, shared, [section.slow_baseline for section in sections if section.slow_baseline])
    return (last, slow or last) if last else None


def _section(wiring: Wiring, shared: SharedState, look: Look, feeders: set[str]) -> SectionBaseline:
    named = zip(wiring.network.feeders, look.currents.tolist(), strict=True)
    currents = {name: current for name, current in named if name in feeders and cmath.isfinite(current)}
    return SectionBaseline(
        shared.clock_s(look.sample), look.residual_u0, look.summed_u0, currents, look.recalled
    )


def _joined(wiring: Wiring, shared: SharedState, sections: list[SectionBaseline]) -> Look | None:
    """One baseline for sections that may have stood at different U0 before their coupler closed."""
    if not sections:
        return None
    first, currents = sections[0], dict.fromkeys(wiring.network.feeders, complex("nan"))
    for section in sections:
        apart = first.residual_u0 - section.residual_u0
        for name in section.currents.keys() & currents.keys():
            if abs(apart) <= SAME_U0_PU * wiring.network.phase_v:
                currents[name] = section.currents[name]
            elif (admittance := shared.knowledge.feeders[name].admittance_s) is not None:
                currents[name] = section.currents[name] + admittance * apart
    sample = round((min(section.at_s for section in sections) - shared.start_s) * shared.rate_hz)
    # A fault that this relay located a moment ago shows that it has only been restarted.
    restarted = any(fault.bus == bus.name for fault in shared.knowledge.located for bus in wiring.buses)
    recalled = any(section.recalled for section in sections) and not restarted
    return Look(
        sample, first.residual_u0, first.summed_u0, np.array(list(currents.values()), complex), recalled
    )
