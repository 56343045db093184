"""The protection's present condition, as the station process is told it."""

from collections.abc import Iterator

from relay.service import standing_commands
from relay.service.messages import Snapshot, StandingCommands, StreamHealth
from relay.service.process_bus.positions import BreakerPositions
from relay.service.process_bus.receiver import ProcessBusReceiver
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import LiveProtection

_HARMLESS = ("sv_doubled", "sv_reordered", "sv_redundancy")  # every sample still arrives
_UNCOMMANDED = StandingCommands()


def snapshot(
    protection: LiveProtection,
    supervisor: AlarmSupervisor,
    wall_s: float,
    standing: StandingCommands = _UNCOMMANDED,
) -> Snapshot:
    status, commands, receiver = protection.status(), protection.commands, protection.receiver
    problems = {
        subject: code.partition("_")[2] for code, subject in supervisor.standing if code not in _HARMLESS
    }
    streams = [*_streams(receiver, problems), *_goose(receiver.positions, problems)]
    return Snapshot(
        wall_s,
        status,
        commands.mode,
        protection.simulation,
        protection.armed,
        status.alarms,
        tuple(streams),
        tuple(commands.closes),
        tuple(commands.trips),
        knowledge=protection.knowledge,
        operation=standing_commands.operation(standing, protection.settings),
        standing=standing,
        differences=standing_commands.differences(standing, protection.settings),
    )


def _streams(receiver: ProcessBusReceiver, problems: dict[str, str]) -> Iterator[StreamHealth]:
    received, lost = (receiver.tallies[name].tolist() for name in ("received", "lost"))
    for n, (wanted, heard) in enumerate(zip(receiver.settings.sv, receiver.publishers.latest, strict=True)):
        problem = problems.get(wanted.sv_id, "" if received[n] else "silent")
        conf_rev, smp_synch = (heard.conf_rev, heard.smp_synch) if heard else (None, None)
        simulated = n in receiver.publishers.simulated
        yield StreamHealth(
            wanted.sv_id, "sv", not problem, problem, simulated, conf_rev, smp_synch, received[n], lost[n]
        )


def _goose(positions: BreakerPositions, problems: dict[str, str]) -> Iterator[StreamHealth]:
    for n, subscription in enumerate(positions.subscriptions):
        name, message = subscription.gocb_ref, subscription.message
        problem = positions.problem(n) or problems.get(name, "")
        simulated, conf_rev = (message.simulated, message.control.conf_rev) if message else (False, None)
        yield StreamHealth(
            name, "goose", not problem, problem, simulated, conf_rev, received=positions.received[n]
        )
