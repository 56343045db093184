"""The model's answer: its feeders' states as a `Verdict`, with the figures that they rest on."""

from collections.abc import Sequence

import numpy as np

from relay.core.events import Phase
from relay.core.plugin import CtDefect, Finding, Verdict
from relay.selectors.element_model.elements.bus import HELD_PERCENT, could_feed
from relay.selectors.element_model.elements.instruments import dead_cts, failed_vt
from relay.selectors.element_model.elements.lone import ARC_MISFIT_PERCENT, MOVED_PERCENT
from relay.selectors.element_model.elements.unbalance import ALLOWANCE
from relay.selectors.element_model.feeder import Feeder
from relay.selectors.element_model.scene import LONG_CYCLES, Scene

PHASES: tuple[Phase, ...] = ("A", "B", "C")


def verdict(scene: Scene, feeders: Sequence[Feeder], reason: str) -> Verdict:
    """`reason` stands where no feeder's state gives one."""
    located = [(k, feeder) for k, feeder in enumerate(feeders) if feeder.located and feeder.polarity > 0]
    unbalanced = [(k, feeder) for k, feeder in enumerate(feeders) if feeder.state == "unbalanced"]
    reasons = [feeder.reason for _, feeder in sorted(located + unbalanced, key=lambda pair: pair[1].since)]
    suspect_cts: dict[int, CtDefect] = {
        k: "reversed" for k, feeder in enumerate(feeders) if feeder.polarity < 0
    }
    dead = dead_cts(scene)
    suspect_cts.update(dict.fromkeys(dead, "dead"))
    unexplained = not scene.sources and scene.u0_percent > HELD_PERCENT and scene.driven_cycles > LONG_CYCLES
    admittances = np.full(scene.bus, complex(np.nan, np.nan))
    if located and scene.u0_percent > MOVED_PERCENT:
        sound = [
            f.state in ("sound", "neutral") and not (f.had_fault or f.stray_a or k in dead)
            for k, f in enumerate(feeders[:-1])
        ]
        shown = scene.view.usable & np.array(sound, bool) & (scene.excess_a[:-1] == 0)
        np.multiply(scene.long.admittances[:-1], scene.polarity, out=admittances, where=shown)
    usable = np.where(scene.view.usable, 1, np.nan)
    return Verdict(
        findings=tuple(_finding(scene, k, feeder) for k, feeder in located),
        reason=reasons[-1] if reasons else reason,
        figures={
            "current_a": scene.short.current_a[:-1] * usable,
            "unexplained_a": np.maximum(scene.changed_a, scene.feeding_a)[:-1] * usable,
            "surplus_a": scene.long.stepped_a[:-1] * usable,
            "susceptance_millisiemens": 1e3 * admittances.imag,
            "conductance_millisiemens": 1e3 * admittances.real,
        },
        healthy=tuple(
            k
            for k, f in enumerate(feeders[:-1])
            if scene.view.usable[k] and not (f.located and f.polarity > 0)
        ),
        suspect_cts=suspect_cts,
        suspect_vt=failed_vt(scene),
        waiting=any(feeder.state in ("suspect", "unbalanced") for feeder in feeders[:-1]),
        unproven=tuple(np.flatnonzero(could_feed(scene)).tolist()) if unexplained else (),
        open_phases=tuple(_unbalance(scene, k, feeder) for k, feeder in unbalanced),
        admittances=admittances if scene.sources and scene.change.onset is not None else None,
    )


def _finding(scene: Scene, k: int, feeder: Feeder) -> Finding:
    source = feeder.source
    phase = source.phase if feeder.phase is None and source.admittance else feeder.phase
    return Finding(
        None if k == scene.bus else k,
        phase=None if phase is None or scene.view.phases is None else PHASES[phase],
        resistance_ohm=1 / abs(source.admittance) if source.misfit_percent < ARC_MISFIT_PERCENT else None,
        flowing=feeder.state != "out",
        masked=feeder.state == "masked",
        strikes=feeder.strikes,
        inception=feeder.onset,
    )


def _unbalance(scene: Scene, k: int, feeder: Feeder) -> Finding:
    phase = None if feeder.phase is None or scene.view.phases is None else PHASES[feeder.phase]
    susceptance, conductance, _ = feeder.source.own
    lost_s = feeder.stray_a / ALLOWANCE / scene.network.phase_v
    return Finding(k, phase, inception=feeder.onset, own_s=complex(conductance, susceptance), lost_s=lost_s)
