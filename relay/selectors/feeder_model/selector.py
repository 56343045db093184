"""The selector `feeder_model`. docs/feeder-model.md has its theory.

Each look measures a window (`observation`), follows the faults already located (`located`), and compares
the accounts of what is left: by the currents' shape (`accounts`, `search`, `bus_fault`), against each
feeder's learned admittance (`further`), and by the harmonics (`hidden`).
"""

import numpy as np

from relay.core.block import Flags, Phasors
from relay.core.plugin import CtDefect, Network, Stage, Verdict, View
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.broken import BrokenConductors
from relay.selectors.feeder_model.bus_fault import BusFaultSearch, could_feed
from relay.selectors.feeder_model.drive import Drive, broken_conductor, fit_source
from relay.selectors.feeder_model.further import FurtherSearch
from relay.selectors.feeder_model.hidden import HiddenSearch
from relay.selectors.feeder_model.located import FollowedFault
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.pace import Pace, is_amid_a_strike, is_gap
from relay.selectors.feeder_model.search import Named, SourceSearch
from relay.selectors.feeder_model.silence import SilentCurrents


class FeederModel:
    """Names the feeder whose current no passive circuit could have drawn, and follows its fault."""

    stage: Stage = "continuous"

    def __init__(self, network: Network) -> None:
        count = len(network.feeders)
        self._network = network
        self._seen: Observation | None = None
        self._sources, self._further = SourceSearch(), FurtherSearch(count)
        self._bus, self._hidden, self._silence = BusFaultSearch(), HiddenSearch(), SilentCurrents(count)
        self._faults: dict[int | None, FollowedFault] = {}
        self._broken, self._pace = BrokenConductors(self._further.admittances), Pace()
        self._located: Flags = np.zeros(count, bool)
        self._was_located: Flags = np.zeros(count, bool)
        self._reason = ""
        self._coil = network.earthing == "resonant"
        self._unexplained_cycles = 0.0
        self._usable = 0
        self._answered = False

    def select(self, view: View) -> Verdict | None:
        if self._seen is None:
            self._seen = Observation(self._network, view)
            self._broken.recall(self._seen)
            if self._coil and self._seen.onset is None:
                self._seen.coil_bays |= self._seen.tunes_the_others()
            if self._broken.findings:
                self._reason, self._seen.has_located = "its current is still that of an open phase", True
        elif self._pace.may_rest(self._seen, view):
            return None
        else:
            self._skip_gap(view.end - self._seen.view.end, self._seen.period)
            self._seen.look(view)
        seen = self._seen
        self._silence.look(seen, self._was_located)
        if self._silence.failed_vt:
            self._faults.clear()
            self._located[:] = False
        else:
            self._follow(seen)
            if not is_amid_a_strike(seen, self._faults.values()):
                self._search(seen)
                self._learn(seen)
        waited = seen.onset is None or seen.cycles_since(seen.began) > b.CONFIRM_CYCLES
        self._answered |= waited or bool(self._faults)
        in_doubt = bool(self._sources.suspects or self._further.departing.any())
        self._pace.note(seen, self._faults.values(), in_doubt)
        return self._verdict(seen) if self._answered else None

    def _skip_gap(self, samples: int, period: float) -> None:
        """Time in which the voltages were not sound does not count as time without fault current."""
        if is_gap(samples, period):
            for fault in self._faults.values():
                fault.flowed_at += samples

    def _follow(self, seen: Observation) -> None:
        view = seen.view
        held = self._network.protection.restrike_hold_s * self._network.rate_hz
        for feeder, fault in list(self._faults.items()):
            opened = feeder is not None and view.closed_for is not None and not view.closed_for[feeder]
            unmeasured = feeder is not None and not view.usable[feeder]
            if opened or (view.end - fault.flowed_at > held and not unmeasured):
                del self._faults[feeder]
                if feeder is not None:
                    self._located[feeder] = False
            elif drive := self._is_an_open_phase(seen, fault):
                del self._faults[feeder]
                self._admit(seen, Named(fault, "its current is that of an open phase", open_phase=drive))
            elif unmeasured:
                fault.flowed_at = view.end if seen.sustained and fault.flowing else fault.flowed_at
            else:
                others = any(other.flowing for other in self._faults.values() if other is not fault)
                fault.describe(seen, self._own_s(seen, feeder))
                fault.follow(seen, others or bool(self._broken.findings), self._coil)
        self._broken.follow(seen)

    def _is_an_open_phase(self, seen: Observation, fault: FollowedFault) -> Drive | None:
        """The two differ by 30°, which the first cycle may not show. So a fault is asked again, once."""
        due = 0 <= seen.cycles_since(fault.inception) - b.SWITCHING_CYCLES < seen.elapsed
        # Within a fault that was on from the start, the faulty phase's voltage is no longer the source's.
        due &= fault.feeder not in self._broken.fallen and seen.first_onset is not None
        fit = (
            fit_source(seen, fault.inception, fault.feeder) if due and self._was_located.sum() == 1 else None
        )
        return broken_conductor(seen, fit) if fit and fault.feeder is not None else None

    def _own_s(self, seen: Observation, feeder: int | None) -> float | None:
        """The feeder's susceptance, if another fault has shown it."""
        if feeder is None:
            return None
        shown = self._further.admittances.siemens(0)[feeder]
        if np.isnan(shown) and seen.view.admittances is not None:
            shown = seen.view.admittances[feeder]
        own_s = float(shown.imag * seen.polarity[feeder])
        return own_s if own_s > 0 else None

    def _search(self, seen: Observation) -> None:
        burning = [fault for fault in self._faults.values() if fault.flowing and not fault.masked]
        broken_a = self._broken.driven_a(seen)
        alone = not burning and not self._broken.findings
        # A coil's inverter is a source, but no fault. Where no coil is expected, its bay may be a second fault.
        excused = self._located | (seen.coil_bays & (self._network.earthing == "resonant" or not alone))
        further = self._further.look(seen, excused, burning, broken_a)
        named = self._sources.look(seen, excused | (broken_a > 0), self._further.cleared, alone) or further
        if named and named.comparison and named.fault.feeder in named.comparison.best.reversed_cts:
            named = None if self._silence.feeders.any() else named  # a dead CT explains the sum as well
        usable, self._usable = self._usable, int(np.count_nonzero(seen.view.usable))
        comparison = self._sources.comparison
        # A feeder just opened may have been the faulty one, and a coil with nothing left to tune swings widely.
        explained = bool(self._faults or self._broken.findings) or bool(
            self._was_located.any() and not self._usable
        )
        if named or explained or self._usable < usable or (comparison and comparison.best.source is not None):
            self._bus.stand_down(explained)
        elif comparison and seen.view.complete and not self._silence.feeders.any():
            named = self._bus.look(seen, comparison, self._sources.suspects.values())
        if named := self._hidden.look(seen, bool(named or self._faults or self._broken.findings)) or named:
            self._admit(seen, named)

    def _admit(self, seen: Observation, named: Named) -> None:
        fault, k = named.fault, named.fault.feeder
        self._reason, seen.has_located = named.reason, True
        if named.comparison:
            seen.polarity[list(named.comparison.best.reversed_cts)] *= -1
            seen.own_coils |= named.comparison.coils()
        if k is not None and named.open_phase:
            self._located[k] = False
            self._broken.admit(seen, k, named.open_phase, fault.inception)
            return
        fault.describe(seen, self._own_s(seen, k))
        self._faults[k] = fault
        self._coil |= named.hidden
        if k is not None:
            self._broken.note_earth_fault(k)
            seen.own_coils[k] = seen.coil_bays[k]  # its fault's current may have been taken for a coil's
            self._located[k] = self._was_located[k] = True

    def _learn(self, seen: Observation) -> None:
        further = self._further
        if not seen.settled.all():
            further.admittances.forget(np.append(~seen.settled, False))
        if seen.level_v < seen.volts(b.LEAST_U0_PU):
            return
        sound = seen.settled & ~self._was_located & ~further.departing
        sound &= (
            seen.beyond_tolerance(seen.fit.with_coil_a, seen.fit) <= b.CT_ERROR_SHARE * seen.fit.current_a
        )
        sound[[*self._sources.suspects, *self._broken.findings]] = False
        further.admittances.learn(seen, np.append(sound, seen.view.complete and not further.departing.any()))
        if seen.cycles_since(seen.first_onset) < b.SETTLING_CYCLES:
            self._find_coils(seen)

    def _find_coils(self, seen: Observation) -> None:
        """The neutral is taken as the onset shows it, whatever the settings say."""
        learned = self._further.admittances
        parts_a = learned.parts * (np.append(seen.polarity, 1) * learned.known * seen.volts(1))[:, None]
        capacitive_a, coils_a = parts_a[:, 0], parts_a[:, 2]
        # A saturating VT is a coil too, but a small one.
        tuning_a = max(b.MATCH_SHARE * abs(float(capacitive_a.sum())), b.FERRORESONANT_A)
        self._coil |= bool(coils_a.sum() > tuning_a)
        # A thyristor coil stands at a fraction of its current, but its bay has next to no cable.
        bare = (coils_a > b.FERRORESONANT_A) & (np.abs(capacitive_a) < b.RIVAL_SHARE * coils_a)
        seen.coil_bays |= (bare | (coils_a - capacitive_a > tuning_a))[:-1]
        seen.own_coils |= seen.coil_bays

    def _verdict(self, seen: Observation) -> Verdict:
        view, comparison = seen.view, self._sources.comparison
        explained = any(fault.flowing for fault in self._faults.values()) or bool(self._broken.findings)
        self._unexplained_cycles = (self._unexplained_cycles + seen.elapsed) * (seen.high and not explained)
        unexplained = self._unexplained_cycles >= b.RECENT_CYCLES and seen.sustained
        suspects: dict[int, CtDefect] = dict.fromkeys(self._silence.dead_cts, "dead")
        if seen.has_located:
            suspects |= dict.fromkeys((seen.polarity < 0).nonzero()[0].tolist(), "reversed")
        findings = tuple(
            fault.finding() for k, fault in self._faults.items() if k is None or seen.polarity[k] > 0
        )
        healthy = view.usable & (~self._located | (seen.polarity < 0))
        if self._silence.failed_vt:
            reason = "U0 has changed but no current has"
        elif self._faults or self._broken.findings:
            reason = self._reason
        elif comparison and comparison.best.source is not None:
            reason = f"{comparison.words()}; no sign of a fault yet"
            # Weaker methods get their turn at the only feeder in doubt, and never choose among several.
            k = comparison.best.source
            spill = seen.may_be_spill(k)
            if unexplained and comparison.decided and np.count_nonzero(seen.unexplained_a) == 1 and not spill:
                healthy[k] = bool(comparison.best.reversed_cts)
        else:
            reason = "every feeder is passive"
        shown = np.where(view.usable, 1, np.nan)
        admittances = np.where(
            self._was_located, complex(np.nan, np.nan), self._further.admittances.siemens(0)
        )
        figures = {
            "current_a": seen.fit.current_a * shown,
            "unexplained_a": (comparison.unexplained_a if comparison else seen.unexplained_a) * shown,
            "account_cost_pu": comparison.costs() if comparison else shown * np.nan,
            "surplus_a": self._further.surplus_a,
            "susceptance_millisiemens": 1e3 * admittances.imag,
            "conductance_millisiemens": 1e3 * admittances.real,
        }
        return Verdict(
            findings,
            reason,
            figures,
            healthy=tuple(healthy.nonzero()[0].tolist()),
            unproven=tuple(could_feed(seen).nonzero()[0].tolist()) if unexplained else (),
            suspect_cts=suspects,
            suspect_vt=self._silence.failed_vt,
            waiting=bool(self._sources.suspects or self._broken.findings),
            open_phases=tuple(self._broken.findings.values()),
            admittances=self._proven(seen) if explained and seen.first_onset is not None else None,
        )

    def _proven(self, seen: Observation) -> Phasors:
        proven = self._further.admittances.siemens(seen.volts(b.ANSWER_PU))
        proven[self._was_located | self._further.departing | self._silence.feeders] = np.nan
        proven[[*self._broken.findings, *self._sources.suspects, *self._silence.dead_cts]] = np.nan
        return proven
