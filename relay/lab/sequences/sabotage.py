"""Makes plug-ins and parts of the core raise exceptions on cue, and notes what the selectors name."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Literal
from unittest.mock import patch

from relay.core import registry
from relay.core.flow.selection import SelectionFlow
from relay.core.measuring.meter import Meter
from relay.core.plugin import Network, Selector, StartDetector, Verdict, View
from relay.lab.sequences.conditions import Conditions
from relay.lab.sequences.history import BROKEN_CONDUCTOR, REVERSED_CT

PlugInPart = Literal["selector_constructor", "selector", "start_constructor", "start"]
CorePart = Literal["meter", "flow"]


class SabotageError(Exception):
    """The defect that a sequence has asked for."""


class Sabotage:
    """The real plug-ins and the real core, each behind a switch."""

    def __init__(self, conditions: Conditions, undecided: bool, named: Callable[[str | None], None]) -> None:
        """`named` is told each feeder that a selector names, and None for a fault on none."""
        self._conditions, self._undecided, self._named = conditions, undecided, named
        self._real_selector, self._real_start = registry.selector, registry.start_detector

    @contextmanager
    def installed(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(patch.object(registry, "selector", self._selector))
            stack.enter_context(patch.object(registry, "start_detector", self._start))
            for part, kind in (("meter", Meter), ("flow", SelectionFlow)):
                stack.enter_context(patch.object(kind, "advance", self._failing(part, kind.advance)))
            yield

    def _strike(self, part: str, name: str = "") -> None:
        if self._conditions.holds("raises", f"{part} {name}".strip()):
            raise SabotageError(part)

    def _failing(self, part: str, real: Callable[..., Any]) -> Callable[..., Any]:
        def advance(*arguments: Any, **keywords: Any) -> Any:
            self._strike(part)
            return real(*arguments, **keywords)

        return advance

    def _selector(self, name: str) -> type[Selector]:
        real, strike, undecided, named = self._real_selector(name), self._strike, self._undecided, self._named

        class Switched:
            stage = real.stage

            def __init__(self, network: Network) -> None:
                strike("selector_constructor", name)
                self._feeders, self._real = network.feeders, None if undecided else real(network)

            def select(self, view: View) -> Verdict | None:
                strike("selector", name)
                verdict = self._real.select(view) if self._real else Verdict((), "it is made to abstain")
                for finding in verdict.findings if verdict else ():
                    named(None if finding.feeder is None else self._feeders[finding.feeder])
                if verdict and verdict.open_phases:
                    named(BROKEN_CONDUCTOR)
                if verdict and "reversed" in verdict.suspect_cts.values():
                    named(REVERSED_CT)
                return verdict

        return Switched

    def _start(self, name: str) -> type[StartDetector]:
        real, strike = self._real_start(name), self._strike

        class Switched:
            def __init__(self, network: Network) -> None:
                strike("start_constructor", name)
                self._real = real(network)

            def picked_up(self, view: View) -> bool:
                strike("start", name)
                return self._real.picked_up(view)

        return Switched
