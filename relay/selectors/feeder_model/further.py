"""Finds a further fault: a feeder draws more than its learned admittance explains, and nothing takes it back.

A ring's circulating current comes back in its partner. A CT's spill comes back nowhere, so that it shows
in the sum of all feeders, reversed, as if the neutral took it. A fault's returns through the admittances
and the faults already located.
"""

import cmath
import math

import numpy as np

from relay.core.block import Flags, Floats
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.admittances import Admittances, Surplus
from relay.selectors.feeder_model.located import FollowedFault, phase_followed
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.search import Named


class FurtherSearch:
    """Compares the accounts of a surplus: a fault, a current that circles, or a switched length of line."""

    def __init__(self, count: int) -> None:
        self.admittances = Admittances(count)
        self.departing: Flags = np.zeros(count, bool)
        """Feeders, not located, that no longer draw what they did."""
        self.cleared: Flags = np.zeros(count, bool)
        """Feeders that draw what they did, or whose surplus only circles."""
        self.surplus_a: Floats = np.full(count, np.nan)
        self._departed_cycles = np.zeros(count)
        self._least_s = np.full(count, np.inf)
        """The smallest admittance that each feeder has shown, however roughly."""
        self._shorted_cycles = 0.0
        self._holding = False
        self._circled_at: dict[int, int] = {}
        self._account: tuple[int, str] | None = None
        self._account_cycles = 0.0

    def look(
        self, seen: Observation, located: Flags, burning: list[FollowedFault], broken_a: Floats
    ) -> Named | None:
        """`broken_a`: what each feeder's open phase drives, if it has one. Any further current is earth contact."""
        broken = broken_a > 0
        if named := self._cross_country(seen, located):
            return named
        learned = self.admittances
        if (outgrown := learned.outgrown(seen)).any():
            learned.forget(outgrown)
        lately, whole = learned.lately(seen, self._holding), learned.since_baseline(seen)
        known = learned.known[:-1] & ~located & seen.settled
        whole_a = np.abs(whole.currents[:-1])
        self.surplus_a = np.where(known, whole_a, np.nan)
        # A heavy fault disturbs the other feeders a little too, through their unequal phases.
        crosstalk_a = b.LINE_SHARE * float(np.abs(lately.currents).max())
        # What a break drives follows the load beyond it.
        sudden = known & (lately.excess_a > crosstalk_a + b.CT_RATIO_SHARE * whole_a * broken)
        least_a = np.where(broken, broken_a / b.MATCH_SHARE, b.LINE_SHARE * seen.unexplained_a.max(initial=0))
        lasting = known & (whole.excess_a > least_a)
        self._holding = bool(sudden.any())
        self.departing = sudden | lasting
        self.cleared = (
            known & learned.passive(seen) & ~self.departing & ~(seen.jagged & (seen.unexplained_a > 0))
        )
        self._departed_cycles = (
            np.where(self._departed_cycles, self._departed_cycles + seen.elapsed, 0.5) * self.departing
        )
        if not self.departing.any():
            self._account = None
            if (
                abs(whole.currents[-1])
                > b.CT_LEAD * abs(seen.cycle.currents @ seen.polarity) + seen.floor_a.sum()
            ):
                learned.forget(np.arange(len(known) + 1) == len(known))  # a coil or resistor has switched
            return None
        surplus, flags = (lately, sudden) if self._holding else (whole, lasting)
        k = int(np.argmax(np.abs(surplus.currents[:-1]) * flags))
        account, fault = self._best_account(seen, surplus, k, located, burning, broken)
        self._account_cycles = self._account_cycles + seen.elapsed if (k, account) == self._account else 0.5
        self._account = k, account
        # The loose end of a broken conductor loses its charge at once, and may draw little afterwards.
        if self._account_cycles >= (b.EARLIEST_CYCLES if broken[k] else b.CONFIRM_CYCLES) and fault:
            learned.restart()
            self._holding = False
            size_a = abs(complex(surplus.currents[k]))
            return Named(
                fault, f"{seen.network.feeders[k]} draws {size_a:.2f} A beyond its admittance; {account}"
            )
        self._let_go(seen, surplus, k, account)
        return None

    def _cross_country(self, seen: Observation, located: Flags) -> Named | None:
        """Two faults on two phases are a short circuit through earth, which saturates CTs but dwarfs all else."""
        sizes_a, voltage = seen.fit.current_a, max(seen.peak_v, seen.volts(b.ANSWER_PU))
        grown = (sizes_a > self._least_s * voltage / b.RIVAL_SHARE) & ~located & seen.settled
        if seen.age > b.EARLIEST_CYCLES / 2 and seen.level_v > seen.volts(b.ANSWER_PU):
            self._least_s = np.where(seen.settled, np.minimum(self._least_s, sizes_a / voltage), np.inf)
        k = int(np.argmax(sizes_a * grown)) if grown.any() else None
        if k is not None and located.any():
            first = int(np.argmax(sizes_a * located))
            rest_a = sizes_a.sum() - sizes_a[k] - sizes_a[first]
            opposed = seen.currents[:, k] @ seen.currents[:, first] < 0
            heavy = min(sizes_a[k], sizes_a[first] / b.RIVAL_SHARE) > max(
                2 * rest_a, b.CIRCLING_A / b.RIVAL_SHARE, b.RIVAL_SHARE * sizes_a[first]
            )
            k = k if opposed and heavy and not seen.own_coils[k] else None
        self._shorted_cycles = (self._shorted_cycles + seen.elapsed) * (k is not None and bool(located.any()))
        if k is None or self._shorted_cycles < b.CONFIRM_CYCLES - 0.5:
            return None
        self._shorted_cycles = 0
        fault = FollowedFault(k, seen.recent_onset, seen.view.end, misfit=0)
        if (phases := seen.cycle.phases) is not None:
            fault.phase = int(
                np.argmax((seen.cycle.currents[k] * phases.conj() / (np.abs(phases) + 1e-9)).real)
            )
        return Named(
            fault,
            f"{seen.network.feeders[k]} carries the other fault's current back: a short circuit through earth",
        )

    def _let_go(self, seen: Observation, surplus: Surplus, k: int, account: str) -> None:
        """A departure that is no fault is the feeder's new normal."""
        stale = self._departed_cycles > b.RECENT_CYCLES
        if account == _CIRCLES and self._account_cycles >= b.CONFIRM_CYCLES:
            seen.circling_a = np.maximum(
                seen.circling_a, 2 * np.abs(surplus.currents[:-1]).clip(max=b.CIRCLING_A) * self.departing
            )  # it follows the load
        elif self._holding and self._departed_cycles[k] > b.SETTLING_CYCLES:
            pass
        elif self._departed_cycles[k] > b.RELEARN_CYCLES:
            self.admittances.forget(np.append(stale, True))
        else:
            return
        self.admittances.restart()
        self._holding = False

    def _best_account(
        self,
        seen: Observation,
        surplus: Surplus,
        k: int,
        located: Flags,
        burning: list[FollowedFault],
        broken: Flags,
    ) -> tuple[str, FollowedFault | None]:
        current = complex(surplus.currents[k])
        fault = self._fault(seen, k)
        sizes_a = np.abs(seen.cycle.currents)

        if abs(current) < b.CIRCLING_A:
            # The neutral seems to take back any current of a last feeder. Spill would not bring U0 with it.
            alone = self._holding and seen.sustained and not (burning or broken.any())
            brought_u0 = alone and surplus.shift_v > max(
                seen.volts(b.ANSWER_PU), b.MATCH_SHARE * seen.level_v
            )
            among = (
                np.append(~located & ~broken, seen.view.complete and not brought_u0) & self.admittances.known
            )
            if circles := surplus.circles(k, among):
                self._circled_at[k] = seen.view.end
            if seen.cycles_since(self._circled_at.get(k)) < b.CONFIRM_CYCLES:
                self.cleared[k] = True
                return _CIRCLES if circles else "unexplained", None
            # Beside another source U0 proves nothing, so the neutral has to be a witness.
            if (burning or broken.any()) and not broken[k] and not (among[-1] and surplus.returns(k, among)):
                return "unexplained", None
        switched_out = sizes_a[k] < b.CROSSTALK_SHARE * abs(current) or not (seen.view.complete or seen.high)
        if switched_out or self._have_all_turned(seen, surplus, k):
            return "it is switched out, or a clock has slipped", None
        # With no other fault to return through, it has to move U0 and keep it moved.
        answered = seen.has_answered(k, seen.fit, abs(current))
        if (
            not burning
            and not broken[k]
            and not (answered and seen.sustained and seen.level_v > seen.volts(b.VT_ERROR_PU))
        ):
            return "unexplained", None
        if broken[k]:
            return "its broken conductor touches the ground", fault
        if (followed := phase_followed(seen, current)) and followed[1] > 1 / b.HIGHEST_FAULT_OHM:
            fault.phase, fault.conductance_s, fault.misfit = *followed, 0
            return f"it follows phase {'ABC'[followed[0]]}", fault
        if not seen.sustained and not burning:
            return "unexplained", None
        if (
            surplus.shift_v > seen.volts(b.SWITCHED_PU)
            and self._holding
            and seen.level_v > seen.volts(b.SWITCHED_PU)
            and seen.collapsed
            and abs(current) > b.LEAST_DAMPING * sizes_a.sum()
        ):
            return "it moved U0 further than a switch can", fault
        if not burning and located.any():
            return "unexplained", None  # that fault may only be hidden
        return self._without_a_voltage(seen, current, fault, burning)

    def _have_all_turned(self, seen: Observation, surplus: Surplus, k: int) -> bool:
        """When the voltages' clock slips, every feeder's current changes by the same share of itself."""
        turns = surplus.currents[:-1] / (seen.cycle.currents + 1e-9)
        alike = self.departing & (np.abs(turns - turns[k]) < b.RIVAL_SHARE * abs(turns[k]))
        return bool(np.count_nonzero(alike) > 1 and abs(turns[k]) < b.MATCH_SHARE)

    def _without_a_voltage(
        self, seen: Observation, current: complex, fault: FollowedFault, burning: list[FollowedFault]
    ) -> tuple[str, FollowedFault | None]:
        """The phase's voltage is not measured, or is held too low to be a witness."""
        if (seen.cycle.phases is not None and not seen.collapsed) or seen.jagged:
            return "unexplained", None
        if not seen.collapsed and abs(current) < b.SWITCHED_ASYMMETRY_A:
            return "unexplained", None
        giving = -math.cos(cmath.phase(current * seen.cycle.u0.conjugate()))
        if not burning:
            enough = giving > -b.CT_LEAD and fault.feeder == seen.given_a.argmax()
            return ("it holds U0 up alone", fault) if enough else ("unexplained", None)
        if abs(giving) < b.CT_LEAD + b.CT_RATIO_SHARE:
            return "a length of line is switched", None
        if seen.collapsed and giving > 0:
            fault.phase, fault.masked = burning[0].phase, True
            return "it takes over part of another fault's current", fault
        # A merging unit whose clock slips turns its feeder's current, which then takes power too.
        if seen.cycle.phases is None and abs(current) > b.CT_LEAD * seen.fit.current_a[fault.feeder]:
            return "it takes power from a phase", fault
        return "unexplained", None

    def _fault(self, seen: Observation, k: int) -> FollowedFault:
        """No later than its first departure; at the sudden change if that is recent."""
        cycles, now = float(self._departed_cycles[k]), seen.view.end
        inception = seen.onset if seen.age <= cycles + b.CONFIRM_CYCLES else now - round(cycles * seen.period)
        susceptance, conductance, coil = (self.admittances.parts[k] * seen.polarity[k]).tolist()
        return FollowedFault(k, inception, now, own=(susceptance - coil, conductance))


_CIRCLES = "it circles"
