"""The classic start: U0 above a fixed level."""

from relay.core.plugin import Network, View


class FixedU0:
    def __init__(self, network: Network) -> None:
        self._start_v = network.protection.u0_start_percent / 100 * network.phase_v
        self._return_v = network.protection.u0_return_percent / 100 * network.phase_v
        self._standing = False

    def picked_up(self, view: View) -> bool:
        self._standing = abs(view.u0_phasor) > (self._return_v if self._standing else self._start_v)
        return self._standing
