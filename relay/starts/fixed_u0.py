"""The classic start: U0 above a fixed level, unless it has been accepted to stand there."""

from relay.core.plugin import Network, View


class FixedU0:
    """The start `fixed_u0`, with a lower level to return at."""

    def __init__(self, network: Network) -> None:
        self._start_v = network.protection.u0_start_percent / 100 * network.phase_v
        self._return_v = network.protection.u0_return_percent / 100 * network.phase_v
        self._standing = False

    def picked_up(self, view: View) -> bool:
        high = abs(view.u0_phasor) > (self._return_v if self._standing else self._start_v)
        self._standing = high and not view.at_baseline
        return self._standing
