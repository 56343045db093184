"""The protection's present condition, as the station process is told it."""

import time

from relay.service.bus.supervision import Supervisor
from relay.service.messages import Snapshot, StreamHealth
from relay.service.protection import Protection

_HARMLESS = ("sv_doubled", "sv_reordered", "sv_redundancy")  # every sample still arrives


def snapshot(protection: Protection, supervisor: Supervisor) -> Snapshot:
    status, commands, receiver = protection.status(), protection.commands, protection.receiver
    problems = {
        subject: code.partition("_")[2] for code, subject in supervisor.standing if code not in _HARMLESS
    }
    received, lost = (receiver.tallies[name].tolist() for name in ("received", "lost"))
    streams = []
    for n, (wanted, heard) in enumerate(zip(receiver.bus.sv, receiver.sources.latest, strict=True)):
        problem = problems.get(wanted.sv_id, "" if received[n] else "silent")
        seen = (heard.conf_rev, heard.smp_synch) if heard else (None, None)
        simulated = n in receiver.sources.simulated
        streams.append(
            StreamHealth(wanted.sv_id, "sv", not problem, problem, simulated, *seen, received[n], lost[n])
        )
    positions = receiver.positions
    for n, subscription in enumerate(positions.subscriptions):
        name, message = subscription.gocb_ref, subscription.message
        problem = positions.problem(n) or problems.get(name, "")
        state = (message.simulated, message.control.conf_rev) if message else (False, None)
        streams.append(
            StreamHealth(name, "goose", not problem, problem, *state, received=positions.received[n])
        )
    return Snapshot(
        time.time(),
        status,
        commands.mode,
        protection.simulation,
        protection.settings.armed,
        status.alarms,
        tuple(streams),
        tuple(commands.closes),
        tuple(commands.trips),
    )
