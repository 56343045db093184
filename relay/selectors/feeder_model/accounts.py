"""The comparison: which account of the currents leaves the least unexplained?

An account names the place that feeds the network, and assumes whatever else it needs: a reversed CT, a
feeder with a coil of its own, a further fault. Its cost is the price of these assumptions, plus the share
of each current that it still leaves unexplained. The sum of all feeders is held to the same law as each of
them: whatever does not return through a feeder returns through the neutral, which is passive too.
"""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags, Floats
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.passive import PassiveFit, fit_passive
from relay.selectors.feeder_model.signals import CYCLE

_UNKNOWN_DEFECT = 3 * b.ASSUMPTION  # a further fault, or a CT that is wrong in no nameable way
_UNRETURNED = 2 * b.ASSUMPTION  # a wrong ratio somewhere, or a neutral that is not as set
_MARGIN = b.ASSUMPTION / 2


@dataclass(frozen=True, slots=True)
class Account:
    source: int | None
    """The feeder that feeds the network; None for the bus and unmeasured plant."""
    reversed_cts: tuple[int, ...] = ()
    """Against the polarity held so far."""
    cost: float = 0

    def words(self, feeders: tuple[str, ...]) -> str:
        source = "a source on no feeder" if self.source is None else f"a source on {feeders[self.source]}"
        return source + "".join(f", {feeders[feeder]}'s CT reversed" for feeder in self.reversed_cts)


class Comparison:
    """The accounts of one window, the cheapest first. `located` feeders are known sources, and cost nothing."""

    def __init__(self, seen: Observation, located: Flags) -> None:
        self._seen = seen
        from_rest = seen.since_first_onset()
        self.from_rest = from_rest is not None
        """The window holds the first onset, which alone tells a coil from a reversed capacitor."""
        self._voltages, self._currents = from_rest or (seen.voltages, seen.currents)
        self.fit = fit = fit_passive(*from_rest) if from_rest else seen.fit
        self._beyond_coil_a = seen.beyond_any_passive(fit, steady=not from_rest)
        self.unexplained_a = seen.beyond_own_kind(fit, self._beyond_coil_a)
        self._reversed_a = seen.beyond_tolerance(fit.as_reversed_line_a, fit)
        self._located = located
        self._accounts = sorted(self._priced(self._proposed()), key=lambda account: account.cost)
        self.best = self._accounts[0]  # the sort is stable, so the largest source wins a tie
        self.rival = next((account for account in self._accounts if self._clears_best(account)), None)
        """The cheapest account that clears the source of the best."""
        self.margin = 1.0 if self.rival is None else self.rival.cost - self.best.cost
        self.decided = self.margin >= _MARGIN
        self.returns = self.best.cost < _UNRETURNED
        """The best account needs no current that goes nowhere."""

    def words(self) -> str:
        feeders = self._seen.network.feeders
        rival = "no source" if self.rival is None else self.rival.words(feeders)
        verb = "beats" if self.decided else "is too close to"
        return f"'{self.best.words(feeders)}' {verb} '{rival}' by {self.margin:.2f}"

    def costs(self) -> Floats:
        """Of the cheapest account that blames each feeder; NaN where there is none."""
        costs = np.full(len(self._located), np.nan)
        for account in reversed(self._accounts):
            if account.source is not None:
                costs[account.source] = account.cost
        return costs

    def coils(self) -> Flags:
        """Feeders that the best account gives a coil of their own."""
        coils: Flags = self.from_rest & (self._beyond_coil_a < b.RINGING_SHARE * self.unexplained_a)
        coils &= self.unexplained_a > b.RINGING_SHARE * self.fit.current_a
        coils[[*self.best.reversed_cts, *([] if self.best.source is None else [self.best.source])]] = False
        return coils

    def source_a(self) -> float:
        """The current that the best account's feeder has to answer for."""
        k = self.best.source or 0
        return float(self.fit.current_a[k] if k in self.best.reversed_cts else self.unexplained_a[k])

    def is_plain(self, feeder: int) -> bool:
        """More is unexplained than a line's ringing leaves, and more than of any other feeder."""
        others_a = self.unexplained_a * ~self.coils()
        others_a[[k for k in self.best.reversed_cts if k != feeder]] = 0
        own_a = self.fit.current_a[feeder] if feeder in self.best.reversed_cts else others_a[feeder]
        return bool(own_a > b.RINGING_SHARE * self.fit.current_a[feeder] and own_a >= others_a.max())

    def _proposed(self) -> list[Account]:
        seen, fit, unexplained_a = self._seen, self.fit, self.unexplained_a
        resonant = seen.network.earthing == "resonant"
        feeding_a = unexplained_a * ~self._located * _still_connected(seen)
        giving = self._gives_energy()
        # A current that a coil could draw counts only where no coil is expected, and nothing else feeds.
        beyond_coil_a = np.minimum(feeding_a, self._beyond_coil_a) * giving
        if resonant or self.from_rest or beyond_coil_a.sum() > b.LEAST_DAMPING * fit.current_a.sum():
            # A late clock at the VTs turns every current, until a mirrored one seems to take energy.
            mirrors = (self._reversed_a < b.MATCH_SHARE * self._beyond_coil_a) & (not resonant)
            feeding_a = np.maximum(beyond_coil_a, feeding_a * mirrors)
        mirrored = (
            ((self._reversed_a < b.RINGING_SHARE * unexplained_a) & ~self._located).nonzero()[0].tolist()
        )
        accounts = [Account(None, tuple(mirrored))]
        largest = (-feeding_a).argsort()[:3].tolist()
        for k in largest:
            if feeding_a[k] > b.RIVAL_SHARE * feeding_a[largest[0]]:
                others = tuple(j for j in mirrored if j != k)
                accounts += [Account(k, flipped) for flipped in dict.fromkeys([(), others])]
        if (
            (self.from_rest or not resonant)
            and seen.view.complete
            and len(feeding_a)
            and not self._located.any()
        ):
            # A source behind a reversed CT takes what it should give.
            coil_like = (unexplained_a > b.CT_ERROR_SHARE * fit.current_a) | (
                seen.network.earthing == "isolated"
            )
            k = int(np.argmax(fit.current_a * ~giving * coil_like))
            if k not in mirrored and not giving[k] and coil_like[k]:
                accounts.append(Account(k, (k, *mirrored)))
        return accounts

    def _gives_energy(self) -> Flags:
        """From rest, a source is in credit at every moment. Its first cycle counts, before a CT can saturate."""
        if not self.from_rest:
            return (self.fit.given_a > 0) | (self._seen.given_a > 0)
        rows = min(len(self._voltages), CYCLE)
        giving: Flags = (self._voltages[:rows, 1] * np.arange(rows, 0, -1)) @ self._currents[:rows] < 0
        return giving | (self.fit.given_a > b.RINGING_SHARE * self.fit.current_a)

    def _priced(self, proposed: list[Account]) -> list[Account]:
        seen, fit, unexplained_a = self._seen, self.fit, self.unexplained_a
        signs = np.ones((len(unexplained_a), len(proposed)))
        for column, account in enumerate(proposed):
            signs[list(account.reversed_cts), column] = -1
        neutral = fit_passive(self._voltages, -self._currents @ signs)
        misfit_a = neutral.with_coil_a if seen.network.earthing == "resonant" else neutral.with_resistor_a
        error_a = b.CT_RATIO_SHARE * fit.current_a.sum() + seen.floor_a.sum()
        unreturned_a = np.maximum(misfit_a - error_a, 0) * seen.view.complete
        self.neutral_feeds = bool(unreturned_a[0])
        """The feeders' sum is no passive neutral's current, so a source outside them has shown itself."""
        # A misfit counts by its share of the feeder's own current, or of the largest misfit if that is more.
        neither_way_a = np.minimum(unexplained_a, self._reversed_a)
        largest_a = (
            np.maximum(neither_way_a, b.RIVAL_SHARE * unexplained_a).max(initial=unreturned_a[0]) + 1e-12
        )
        scale_a = np.minimum(fit.current_a + 1e-12, largest_a)
        # Where one feeder has a coil of its own, others have too, so they share one price.
        coils = max(
            1,
            int(
                np.count_nonzero(
                    self._beyond_coil_a < b.RINGING_SHARE * np.minimum(unexplained_a, self._reversed_a)
                )
            ),
        )
        as_wired = np.minimum(unexplained_a / scale_a, b.ASSUMPTION / coils + self._beyond_coil_a / scale_a)
        self._as_wired = as_wired = np.minimum(as_wired, _UNKNOWN_DEFECT) * ~self._located
        reversal = _reversal_price(seen)
        as_reversed = reversal + self._reversed_a / scale_a
        accounts = []
        for column, account in enumerate(proposed):
            k, flipped = account.source, account.reversed_cts
            costs = np.where(signs[:, column] < 0, as_reversed, as_wired)
            if k is None:
                flipped = tuple(j for j in flipped if as_reversed[j] < as_wired[j])
                cost = np.minimum(costs, as_wired).sum() + b.ASSUMPTION
            else:
                costs[k] = reversal[k] * (k in flipped)
                cost = costs.sum() + min(_UNRETURNED, unreturned_a[column] / (b.RIVAL_SHARE * largest_a))
                if not unexplained_a[k]:
                    cost += _imbalance_price(neutral, column, fit.current_a, k)
                if k in flipped and cost > _UNRETURNED:
                    continue  # too far-fetched to accuse a CT with
            accounts.append(Account(k, flipped, round(float(cost), 3)))
        return accounts

    def _clears_best(self, account: Account) -> bool:
        """An account that takes the best one's source for a further fault agrees with it."""
        k = self.best.source
        if k is None or account.source is None:
            return account.source != k
        return account.source != k and (k in account.reversed_cts or self._as_wired[k] < _UNKNOWN_DEFECT)


def _imbalance_price(neutral: PassiveFit, column: int, currents_a: Floats, k: int) -> float:
    """A plain capacitor can be the source only by carrying all the others' current, reversed.

    That two feeders or more should add up to it within their CTs' errors is itself unusual in a bus fault.
    """
    left = neutral.current_a[column] / (currents_a[k] + 1e-12)
    if neutral.with_resistor_a[column] > b.CT_RATIO_SHARE * currents_a[k] or left > b.UNMEASURED_SHARE:
        return math.inf
    return -_MARGIN * bool(left < 2 * b.CT_RATIO_SHARE and len(currents_a) > 2)


def _reversal_price(seen: Observation) -> Floats:
    """Twice as high for a CT that an earlier fault has shown to be the right way round."""
    admittances = seen.view.admittances
    proven = False if admittances is None else admittances.imag * seen.polarity > 0
    return np.asarray(b.ASSUMPTION * (np.ones(len(seen.polarity)) + proven))


def _still_connected(seen: Observation) -> Flags:
    """Switching a feeder out takes its standing current away, which is a change but leaves no current."""
    change = seen.window.currents[-len(seen.window.currents) // 3 :]
    whole = change + seen.window.standing[-len(change) :]
    connected: Flags = np.vecdot(whole.T, whole.T) > b.MATCH_SHARE**2 * np.vecdot(change.T, change.T)
    return connected
