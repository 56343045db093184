"""What one set of settings holds on the machine: the storage folder, the receiving ports and the outputs."""

import os
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from relay.service.host import Host
from relay.service.outputs import Outputs
from relay.service.ports import Ports, ring_needs
from relay.service.protection import OutputState
from relay.service.station.storage import StorageLock, directory
from settings.model import Settings
from settings.process_bus import ProcessBus


@dataclass(frozen=True, slots=True)
class Equipment:
    """Old and new settings share whatever they have alike, so that no frame is lost and no counter restarts."""

    directory: Path
    lock: StorageLock
    process_bus: ProcessBus
    ports: Ports
    outputs: Outputs

    @classmethod
    def open(
        cls,
        host: Host,
        settings: Settings,
        process_bus: ProcessBus,
        held: Sequence[Self] = (),
        moved: Collection[str] = (),
    ) -> Self:
        """All of it, or nothing and LinkError, StorageInUseError or ValueError. It sends nothing until it is driven.

        The first of `held` is in service. `moved` are feeders that must stay out of the trip GOOSE.
        """
        folder, needs = directory(settings.station.storage), ring_needs(process_bus)
        real = os.path.realpath(folder)
        lock = next((other.lock for other in held if os.path.realpath(other.directory) == real), None)
        ports = next((other.ports for other in held if ring_needs(other.process_bus) == needs), None)
        with ExitStack() as undo:
            if lock is None:
                undo.callback((lock := host.storage_lock()).release)
            lock.hold(settings.station.storage)  # a shared one too, as its folder may have been made anew
            if ports is None:
                undo.callback((ports := host.receive_ports(process_bus)).close)
            outputs = Outputs(settings, OutputState(), held[0].outputs if held else None, host, moved)
            undo.pop_all()
        return cls(folder, lock, process_bus, ports, outputs)

    def close(self, kept: Sequence[Self] = ()) -> None:
        """All but what it shares with these."""
        self.outputs.close([other.outputs for other in kept])
        if all(other.ports is not self.ports for other in kept):
            self.ports.close()
        if all(other.lock is not self.lock for other in kept):
            self.lock.release()
