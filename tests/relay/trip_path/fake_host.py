"""A machine in memory: its clock, its interfaces and a Modbus device."""

import errno

from protocols.goose.codec import decode
from protocols.link import LinkError
from relay.service.protection import OutputState

ADDRESS = bytes.fromhex("001122334455")


def commands(trips="", closes="", mode="on", shots=""):
    return OutputState(mode, *(frozenset(names.split()) for names in (trips, f"{closes} {shots}", shots)))


class Notes(list):
    """Stands in for the AlarmSupervisor."""

    def note(self, *evidence):
        self.append(evidence)


class Held:
    """A claim, a storage lock or the receiving ports."""

    def __init__(self):
        self.closed, self.holds = False, 0

    def hold(self, storage):
        self.holds += 1

    def close(self):
        self.closed = True

    release = close


class Port(Held):
    def __init__(self, interface):
        super().__init__()
        self.interface, self.address, self.problem, self.frames = interface, ADDRESS, None, []

    def send(self, frame):
        if not self.problem:
            self.frames.append(frame)
        return not self.problem

    @property
    def last(self):
        return decode(self.frames[-1])

    @property
    def asserted(self):
        """Places in the latest dataset."""
        return [at for at, value in enumerate(self.last.values) if value is True]


class Device:
    """Takes every write of a coil at once, unless it is away."""

    def __init__(self):
        self.away, self.connections, self.on, self.ever_on = False, 0, set(), set()

    def connect(self, peer):
        if self.away:
            raise OSError(errno.EHOSTUNREACH, "it is away")
        self.connections += 1
        return self

    def is_established(self):
        return True

    def send(self, request):
        (self.on.add if request[10] else self.on.discard)(request[9])
        self.ever_on |= self.on
        self._echo = request

    def receive(self):
        return self._echo

    def close(self):
        self.connections -= 1


class FakeHost:
    def __init__(self):
        self.now_s, self.device = 100.0, Device()
        self.connect = self.device.connect
        self.ports, self.claims, self.locks, self.rings = [], [], [], []
        self.taken = set()
        """Kinds of claim that another process has, and interfaces that cannot be opened."""

    def monotonic(self):
        return self.now_s

    wall = monotonic

    def sleep(self, seconds):
        self.now_s += seconds

    def transmitter(self, interface):
        if interface in self.taken:
            raise LinkError(f"There is no {interface}.")
        return _added(self.ports, Port(interface))

    def claim(self, kind, name):
        return None if kind in self.taken else _added(self.claims, Held())

    def storage_lock(self):
        return _added(self.locks, Held())

    def receive_ports(self, settings):
        return _added(self.rings, Held())


def _added(kept, item):
    kept.append(item)
    return item
