"""The comparison: which account of the currents leaves the least unexplained?

An account names the place that feeds the network, and assumes whatever else it needs: a reversed CT, a
feeder with a coil of its own, a further fault. Its cost is the price of these assumptions, plus the share
of each current that it still leaves unexplained. The sum of all feeders is held to the same law as each of
them: whatever does not return through a feeder returns through the neutral, which is passive too.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from relay.core.block import Flags, Floats
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.passive import PassiveFit, fit_passive

_UNKNOWN_DEFECT = 3 * b.ASSUMPTION  # a further fault, or a CT that is wrong in no nameable way
_UNRETURNED = 2 * b.ASSUMPTION  # a wrong ratio somewhere, or a neutral that is not as set
MARGIN = b.ASSUMPTION / 2

Kind = Literal["feeder", "bus"]


@dataclass(frozen=True, slots=True)
class Account:
    cost: float
    source: int | None
    """The feeder that feeds the network; None for the bus and unmeasured plant."""
    reversed_cts: tuple[int, ...] = ()
    """Against the polarity held so far."""

    def words(self, feeders: tuple[str, ...]) -> str:
        source = "a source on no feeder" if self.source is None else f"a source on {feeders[self.source]}"
        return source + "".join(f", {feeders[feeder]}'s CT reversed" for feeder in self.reversed_cts)


@dataclass(frozen=True, slots=True)
class Comparison:
    best: Account
    rival: Account | None
    """The best account that clears the source of `best`."""
    fit: PassiveFit
    unexplained_a: Floats
    neutral_feeds: bool
    """The feeders' sum is no passive neutral's current, so a source outside them has shown itself."""
    costs: Floats
    """Of the best account that blames each feeder; NaN where there is none."""

    @property
    def margin(self) -> float:
        return (1 + self.best.cost if self.rival is None else self.rival.cost) - self.best.cost

    @property
    def decided(self) -> bool:
        return self.margin >= MARGIN

    def words(self, feeders: tuple[str, ...]) -> str:
        rival = "no source" if self.rival is None else self.rival.words(feeders)
        verb = "beats" if self.decided else "is too close to"
        return f"'{self.best.words(feeders)}' {verb} '{rival}' by {self.margin:.2f}"


def compare(seen: Observation, voltages: Floats, currents: Floats, located: Flags) -> Comparison:
    """Compare the accounts of one window. `located` feeders are known sources, and cost nothing."""
    fit = seen.fit if currents is seen.currents else fit_passive(voltages, currents)
    has_coil = seen.network.earthing == "resonant"
    line_a, reversed_a, coil_a = (
        seen.beyond_tolerance(misfit_a, fit)
        for misfit_a in (fit.as_line_a, fit.as_reversed_line_a, fit.with_coil_a - b.CT_LEAD * fit.current_a)
    )
    # With a coil about, a current that a coil could draw proves nothing.
    given_a = np.maximum(fit.given_a, seen.given_a) if currents is seen.currents else fit.given_a
    no_coil_a = np.maximum(coil_a, seen.beyond_tolerance(seen.given_a - b.CT_LEAD * fit.current_a, fit))
    feeding_a = np.minimum(line_a, no_coil_a) * (given_a > 0) if has_coil else line_a
    feeding_a = feeding_a * ~located * _still_connected(seen)
    order = np.argsort(-feeding_a)[:3].tolist()
    sources = [k for k in order if feeding_a[k] > b.RINGING_SHARE * feeding_a[order[0]]]
    mirrored = np.flatnonzero((reversed_a < b.RINGING_SHARE * line_a) & ~located).tolist()

    flips: list[tuple[int | None, tuple[int, ...]]] = [(None, tuple(mirrored))]
    for k in sources:
        flips += [(k, others) for others in dict.fromkeys([(), tuple(j for j in mirrored if j != k)])]
    if not located.any() and len(line_a):  # a source behind a reversed CT takes what it should give
        k = int(np.argmax(-fit.given_a * (line_a > 0) if has_coil else fit.current_a))
        if k not in mirrored and (line_a[k] > 0 or not has_coil):
            flips.append((k, (k, *mirrored)))
    signs = np.ones((len(line_a), len(flips)))
    for column, (_, flipped) in enumerate(flips):
        signs[list(flipped), column] = -1
    neutral = fit_passive(voltages, -currents @ signs)
    error_a = b.CT_RATIO_SHARE * fit.current_a.sum() + seen.floor_a.sum()
    unreturned_a = np.maximum((neutral.with_coil_a if has_coil else neutral.with_resistor_a) - error_a, 0)
    unreturned_a *= seen.view.complete

    # A misfit counts by its share of the feeder's own current, or of the largest misfit if that is more.
    largest_a = max(
        float(np.minimum(line_a, reversed_a).max(initial=0)),
        b.RINGING_SHARE * float(line_a.max(initial=0)),
        float(unreturned_a[0]),
    )
    scale_a = np.minimum(fit.current_a, largest_a) + 1e-12
    as_wired = (
        np.minimum(np.minimum(line_a / scale_a, b.ASSUMPTION + no_coil_a / scale_a), _UNKNOWN_DEFECT)
        * ~located
    )
    as_reversed = _reversal_price(seen) + reversed_a / scale_a
    accounts = []
    for column, (k, flipped) in enumerate(flips):
        costs = np.where(signs[:, column] < 0, as_reversed, as_wired)
        if k is None:
            flipped = tuple(j for j in flipped if as_reversed[j] < as_wired[j])
            cost = np.minimum(costs, as_wired).sum() + b.ASSUMPTION
        else:
            costs[k] = _reversal_price(seen)[k] * (k in flipped)
            cost = costs.sum() + min(
                _UNRETURNED, unreturned_a[column] / (b.RINGING_SHARE * largest_a + 1e-12)
            )
            # A plain capacitor feeds only if it balances the others, as nothing else sets it apart.
            balanced = neutral.with_resistor_a[column] < b.CT_RATIO_SHARE * fit.current_a[k]
            if not line_a[k] and not (
                balanced and neutral.current_a[column] < b.UNMEASURED_SHARE * fit.current_a[k]
            ):
                continue
        accounts.append(Account(round(float(cost), 3), k, flipped))
    return _ranked(accounts, as_wired >= _UNKNOWN_DEFECT, fit, line_a, bool(unreturned_a[0] > 0))


def _ranked(
    accounts: list[Account], blamed: Flags, fit: PassiveFit, line_a: Floats, feeds: bool
) -> Comparison:
    accounts.sort(key=lambda account: account.cost)  # stable, so the largest source wins a tie
    best = accounts[0]
    k = best.source
    rivals = (
        other
        for other in accounts
        if other.source != k
        and not (k is not None and other.source is not None and blamed[k] and k not in other.reversed_cts)
    )
    costs = np.full(len(line_a), np.nan)
    for account in reversed(accounts):
        if account.source is not None:
            costs[account.source] = account.cost
    return Comparison(best, next(rivals, None), fit, line_a, feeds, costs)


def _reversal_price(seen: Observation) -> Floats:
    """Twice as high for a CT that an earlier fault has shown to be the right way round."""
    admittances = seen.view.admittances
    proven = False if admittances is None else admittances.imag * seen.polarity > 0
    return np.asarray(b.ASSUMPTION * (np.ones(len(seen.polarity)) + proven))


def _still_connected(seen: Observation) -> Flags:
    """Switching a feeder out takes its standing current away, which is a change but leaves no current."""
    change = seen.window.currents[-len(seen.window.currents) // 3 :]
    whole = change + seen.window.standing[-len(change) :]
    connected: Flags = np.vecdot(whole.T, whole.T) > b.RINGING_SHARE * np.vecdot(change.T, change.T)
    return connected
