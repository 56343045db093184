"""Whether a located fault still burns. U0 alone is a poor witness: it rings on, and an inverter can hold it up."""

import numpy as np

from relay.core.measuring.check import AMPERES, CYCLES, DEGREES, PERCENT, Checks, over, percent, under
from relay.selectors.element_model.elements.lone import (
    ARC_LAG_DEGREES,
    ARC_MISFIT_PERCENT,
    RAISED_PERCENT,
    SWITCHED_ASYMMETRY_A,
)
from relay.selectors.element_model.scene import SHORT_CYCLES
from relay.selectors.element_model.suspect import Suspect
from relay.selectors.element_model.tolerance import MAGNETISING_A, MOST_LOSS

STIRRING_U0_PERCENT = 0.1
LEFT_SHARE = 0.25  # of the fault's own size
VT_ERROR_PERCENT = 1  # of U0, which three VTs show when there is none
KEPT_SHARE = 0.6  # of U0 when the fault last showed; less is not the same fault holding it up
COLLAPSED_PERCENT = 15  # below this, VT errors and the load's drop hide the angle of a phase voltage
MASKED_PERCENT = 30  # of a phase's voltage, under which an arc goes out for the time being
OHMIC_PERCENT, GONE_PERCENT = 50, 15  # of the current that its phase should drive
OUTLASTED_CYCLES = 5  # in which even the least damped ring-down shows
# What a lone fault supplies of the network's capacitive current, and what a lagging CT can hide of its own.
LEAST_LOSSES, PLAIN_LOSSES, CT_LAG = 0.003, 0.015, 0.03


def _others_feed(s: Suspect) -> bool:
    return any(k != s.k for k in s.scene.sources) or s.feeder.unbalanced_at is not None


def _ohmic_share(s: Suspect) -> complex | None:
    """The fault's current over what its phase should drive; None where that cannot be told."""
    scene, source = s.scene, s.feeder.source
    voltage = scene.phases[source.phase] if s.has_phases else np.abs(scene.phases).min()
    known = (
        source.misfit_percent < ARC_MISFIT_PERCENT
        and source.leak_percent > 0
        and s.feeder.unbalanced_at is None
    )
    if not known or percent(abs(voltage), scene.network.phase_v) < COLLAPSED_PERCENT:
        return None
    current = scene.phasors[s.k] - scene.change.phasors(scene.change.voltages) @ source.own
    share = complex(current / voltage / source.admittance)
    return share if s.has_phases else abs(share)


def still_feeds(s: Suspect) -> Checks:
    scene = s.scene
    # A switch along the feeder that clears the fault leaves a change of asymmetry.
    size_a = abs(s.feeder.source.admittance) * scene.network.phase_v or np.inf
    left_a = min(SWITCHED_ASYMMETRY_A, LEFT_SHARE * size_a) * (scene.u0_percent < RAISED_PERCENT)
    yield over("feeds", s.feeding_a, left_a, AMPERES)
    yield over("U0", scene.peak_percent(SHORT_CYCLES), STIRRING_U0_PERCENT, PERCENT)
    if scene.tuned and not _others_feed(s):  # the end of a fault is a misfit too, but gives no power
        yield over("gives", scene.short.given_a[s.k], 0, AMPERES)


def takes_power(s: Suspect) -> Checks:
    """Another fault has raised its phase, so that it takes more power than any line does."""
    scene = s.scene
    yield over("other sources", _others_feed(s) and s.feeder.unbalanced_at is None, 0)
    least_a = MOST_LOSS * scene.short.current_a[s.k] + scene.floor_a[s.k] + MAGNETISING_A
    yield over("takes", -scene.short.given_a[s.k], least_a, AMPERES)
    yield over("U0 driven for", scene.driven_cycles, 0, CYCLES)


def _may_be_hidden(s: Suspect) -> Checks:
    """Only a coil or another source can hide a fault's current. Whatever holds U0 up alone supplies the losses."""
    scene, current_a = s.scene, s.scene.short.current_a
    yield over("coils and other sources", scene.tuned + _others_feed(s), 0)
    if not _others_feed(s) and scene.driven_cycles >= 1:
        least_a = LEAST_LOSSES * current_a[:-1].sum() - CT_LAG * current_a[s.k] - scene.floor_a[s.k]
        yield over("gives", s.given_a, least_a, AMPERES)


def obeys_ohm(s: Suspect) -> Checks:
    share = _ohmic_share(s) or 0
    yield over("of what its phase drives", 100 * share.real, OHMIC_PERCENT, PERCENT)
    yield under("from that", abs(float(np.angle(share, deg=True))), ARC_LAG_DEGREES, DEGREES)
    if not (s.has_phases or _others_feed(s)):  # sizes alone can agree by chance while U0 rings down
        yield over("U0 driven for", s.scene.driven_cycles, 0, CYCLES)
    yield from _may_be_hidden(s)


def u0_stays(s: Suspect) -> Checks:
    """It burned a moment ago, and nothing has changed."""
    scene = s.scene
    yield over("burned a moment ago", s.feeder.state == "burning", 0)
    if not _others_feed(s):
        yield over("U0 driven for", scene.driven_cycles, 0, CYCLES)
        yield over(
            "U0", scene.u0_percent, max(VT_ERROR_PERCENT, KEPT_SHARE * s.feeder.shown_percent), PERCENT
        )
    if not s.on_bus:
        yield from _may_be_hidden(s)
        if (share := _ohmic_share(s)) is not None:
            yield over("of what its phase drives", 100 * share.real, GONE_PERCENT, PERCENT)


def outlasts_a_ring_down(s: Suspect) -> Checks:
    scene = s.scene
    yield over("U0 driven for", scene.driven_cycles * (not _others_feed(s)), OUTLASTED_CYCLES, CYCLES)
    yield over("U0", scene.u0_percent, max(RAISED_PERCENT, KEPT_SHARE * s.feeder.shown_percent), PERCENT)
    if not s.on_bus and not scene.harmonics.fed_a[:, s.k].any():
        yield over("gives", s.given_a, PLAIN_LOSSES * scene.short.current_a[:-1].sum(), AMPERES)


def masked(s: Suspect) -> Checks:
    """Another fault holds its phase so low that it may well burn, and carry next to nothing."""
    scene, phase = s.scene, s.feeder.source.phase if s.feeder.phase is None else s.feeder.phase
    yield over("other faults", sum(scene.feeders[k].state == "burning" for k in scene.sources if k != s.k), 0)
    levels_v = np.abs(scene.phases)
    level_v = levels_v[phase] if s.has_phases else levels_v.min()
    yield under("its phase", percent(level_v, scene.network.phase_v), MASKED_PERCENT, PERCENT)


def strikes_again(s: Suspect) -> Checks:
    yield over("strikes", s.scene.strike, 0)
