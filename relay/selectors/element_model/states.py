"""How a feeder's state moves on. Each function takes one step's scene, and returns the next state.

sound ⇄ suspect → burning ⇄ out → sound        an earth fault
                  burning ⇄ masked → out       while another fault holds its phase down
        suspect → unbalanced → burning         a broken conductor, which may fall
                  burning → unbalanced         once the harmonics have shown what it is
sound → neutral                                the coil's own bay
"""

import numpy as np

from relay.core.measuring.change import CYCLE, KERNEL_CYCLES
from relay.core.measuring.check import percent
from relay.core.measuring.harmonics import WINDOW_CYCLES
from relay.core.measuring.source import RECENT_CYCLES
from relay.selectors.element_model.elements.instruments import TURNED_CYCLES
from relay.selectors.element_model.elements.lone import CIRCLING_A, PULSE_CYCLES
from relay.selectors.element_model.elements.unbalance import ALLOWANCE
from relay.selectors.element_model.feeder import Feeder
from relay.selectors.element_model.scene import DRIVEN_SHARE, LONG_CYCLES, Scene
from relay.selectors.element_model.suspect import Suspect
from relay.selectors.element_model.table import Outcome, first_to_pick_up

PAUSE_CYCLES = 2  # without a misfit, after which the next is a new source
TRIGGER_CYCLES = 3  # from a sudden change to the first misfit that it can have caused
STRIKE_CYCLES = 1.2  # for which one strike shows
STRAY_MARGIN = 3.5  # a step is over twice the misfit that it leaves, and spill follows the load
REFIT_RATIO = 1.25  # of the misfit: a fault that goes out spoils the later fits
FAULTY_PHASE_PERCENT = 40  # no other phase gets this low: that takes a U0 over 80° from the faulty one's axis
MENDED_U0_PERCENT = 1
UNRELATED_PERCENT = 100  # of misfit: more is left than the fit explains


def watch(scene: Scene, k: int, feeder: Feeder) -> Feeder:
    """For a feeder without a located fault: note its misfit, or the lack of one."""
    now, since = scene.view.end, scene.change.cycles_since
    if k != scene.bus and not scene.excess_a[k]:
        return _unsuspected(scene, k, feeder)
    if since(feeder.shown_at) > PAUSE_CYCLES or feeder.state == "sound":
        feeder = feeder._replace(
            state="suspect" if feeder.state == "sound" else feeder.state, since=now, onset=None
        )
    return _struck(scene, k, feeder)._replace(shown_at=now, onset=_onset(scene, k, feeder))


def _unsuspected(scene: Scene, k: int, feeder: Feeder) -> Feeder:
    if feeder.state == "suspect" and _has_lapsed(scene, feeder):
        return feeder._replace(state="sound", strikes=0, onset=None)
    if feeder.state == "unbalanced":
        gone = (
            scene.short.current_a[k] < feeder.stray_a / ALLOWANCE / 4 and scene.u0_percent < MENDED_U0_PERCENT
        )
        if gone or not Suspect(scene, k, feeder).closed_cycles:
            return Feeder(polarity=feeder.polarity)
    return feeder


def _has_lapsed(scene: Scene, feeder: Feeder) -> bool:
    return scene.view.end - feeder.shown_at > scene.network.protection.restrike_hold_s * scene.network.rate_hz


def _onset(scene: Scene, k: int, feeder: Feeder) -> int | None:
    """The sudden change that its source began with. Beside another source there may have been none."""
    since, trigger, long = scene.change.cycles_since, scene.trigger, scene.long
    if not scene.sources:
        recent = since(trigger) < (RECENT_CYCLES if trigger == scene.change.onset else TRIGGER_CYCLES)
        return trigger if recent and since(feeder.onset) > RECENT_CYCLES else feeder.onset
    newest = min(since(scene.feeders[j].onset if j != k else feeder.unbalanced_at) for j in scene.sources)
    if since(trigger) < min(LONG_CYCLES, newest - (k not in scene.sources)):
        return trigger
    if scene.from_rest or 2 * long.stepped_a[k] < scene.excess_a[k] or k in scene.sources:
        return trigger if since(trigger) < RECENT_CYCLES and k not in scene.sources else feeder.onset
    # The misfit of one circuit to two has opposite signs before and after the step.
    before = int(np.abs(np.cumsum(long.left[:, k] * scene.change.source[-len(long.left) :])).argmax())
    cycles = max((len(long.left) - before) / CYCLE + KERNEL_CYCLES / 2, since(feeder.since))
    return scene.view.end - round(cycles * scene.change.period) if before > CYCLE / 2 else None


def _struck(scene: Scene, k: int, feeder: Feeder) -> Feeder:
    """A strike is of the feeder that feeds the most, or of the bus if none does."""
    if not scene.strike or scene.change.cycles_since(feeder.struck_at) <= STRIKE_CYCLES:
        return feeder
    feeding_a = [*scene.feeding_a[:-1].tolist(), 1e-9]
    return (
        feeder._replace(strikes=feeder.strikes + 1, struck_at=scene.view.end)
        if np.argmax(feeding_a) == k
        else feeder
    )


def decide(s: Suspect, outcome: Outcome, reason: str) -> Feeder:
    """What becomes of a suspect when a row of the table picks up."""
    scene, feeder, now = s.scene, s.feeder, s.scene.view.end
    if outcome == "fault":
        found = feeder._replace(state="burning", reason=reason, had_fault=True, source=s.source, phase=None)
        found = found._replace(
            strikes=max(1, feeder.strikes), struck_at=now, shown_at=now, shown_percent=scene.u0_percent
        )
        # A source that has not followed a phase since its onset began later, unless it comes in strikes.
        since_onset = s.age < PULSE_CYCLES or feeder.strikes or s.source.misfit_percent < UNRELATED_PERCENT
        if s.age < RECENT_CYCLES and since_onset:
            return _described(s, found)
        # After another fault the network was being watched, so this one is as old as the suspicion.
        watched = any(other.had_fault for other in scene.feeders) and s.suspect_cycles < RECENT_CYCLES
        return _described(s, found._replace(onset=feeder.since if watched else None, source=s.steady_source))
    if outcome == "unbalance" and s.age > WINDOW_CYCLES:
        return Feeder(
            state="unbalanced",
            reason=reason,
            polarity=feeder.polarity,
            onset=feeder.onset,
            shown_at=0,
            source=s.source,
            phase=s.source.lost_phase if feeder.phase is None or feeder.located else feeder.phase,
            stray_a=feeder.stray_a + ALLOWANCE * s.source_a,
            unbalanced_at=now - round(scene.change.period),
        )
    if outcome == "stray":
        size_a = min(STRAY_MARGIN * float(scene.long.stepped_a[s.k]), CIRCLING_A)
        return feeder._replace(stray_a=max(feeder.stray_a, size_a))
    # Only the onset tells a reversed CT from a coil, and only a located source from a fault.
    if (
        outcome == "reversed"
        and scene.from_rest
        and scene.age > TURNED_CYCLES
        and (scene.sources or not s.excess_a)
    ):
        return Feeder(reason=reason, polarity=-feeder.polarity)
    return Feeder("neutral", reason) if outcome == "neutral" else feeder


def follow(scene: Scene, k: int, feeder: Feeder) -> Feeder:
    """For a located fault: burning, out, or over."""
    s, cleared = (
        Suspect(scene, k, feeder),
        Feeder(polarity=feeder.polarity, had_fault=True, shown_at=feeder.shown_at),
    )
    if not s.closed_cycles:
        return cleared
    if not (s.on_bus or scene.view.usable[k]):
        return feeder._replace(shown_at=scene.view.end)
    lone = (
        not s.on_bus and feeder.unbalanced_at is None and sum(other.had_fault for other in scene.feeders) == 1
    )
    if lone and 0 < s.age - WINDOW_CYCLES <= 1:
        outcome, words = first_to_pick_up(s, "mistaken")
        if outcome:
            return decide(s, outcome, words())
    feeder = _struck(scene, k, _described(s, feeder))
    outcome, _ = first_to_pick_up(Suspect(scene, k, feeder), "located bus" if s.on_bus else "located")
    if outcome == "masked":
        return feeder._replace(state="masked", shown_at=scene.view.end)
    if outcome:
        shown_percent = max(scene.u0_percent, DRIVEN_SHARE * feeder.shown_percent)
        return feeder._replace(state="burning", shown_at=scene.view.end, shown_percent=shown_percent)
    return cleared if _has_lapsed(scene, feeder) else feeder._replace(state="out")


def _described(s: Suspect, feeder: Feeder) -> Feeder:
    """Improve the phase and the size, while the onset is recent enough to show them."""
    scene, source = s.scene, feeder.source
    if s.age < WINDOW_CYCLES and s.source.misfit_percent < REFIT_RATIO * source.misfit_percent:
        source = s.source
    if feeder.phase is None and feeder.state == "burning" and scene.sources in ([], [s.k]):
        levels_v = np.abs(scene.phases)
        if percent(levels_v.min(), scene.network.phase_v) < FAULTY_PHASE_PERCENT:
            return feeder._replace(source=source, phase=int(levels_v.argmin()))
    return feeder._replace(source=source)
