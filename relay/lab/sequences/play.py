"""Plays one sequence against the real daemon, until all has come to rest."""

import traceback
from pathlib import Path
from tempfile import TemporaryDirectory

from relay.lab.sequences import patience
from relay.lab.sequences.history import History, Moment
from relay.lab.sequences.sequence import Sequence
from relay.lab.sequences.troubles import Trouble
from relay.lab.sequences.world import World

_ROUNDING_S = 1e-9


def play(sequence: Sequence) -> History:
    with TemporaryDirectory(prefix="linesel-sequence-") as folder:
        world = World(sequence.plant, sequence.fault, Path(folder))
        try:
            with world.sabotage.installed():
                _run(sequence, world)
        except Exception as error:  # whatever escapes the daemon is the finding
            place = traceback.extract_tb(error.__traceback__)[-1]
            world.history.exception = f"{error!r} in {Path(place.filename).name}, {place.name}"
        finally:
            world.close()
    return world.history


def _run(sequence: Sequence, world: World) -> None:
    coming: list[Trouble] = sorted(sequence.trouble, key=lambda trouble: trouble.at_s)
    standing: list[Trouble] = []
    world.start()
    while True:
        now_s = world.now_s + _ROUNDING_S
        for trouble in [trouble for trouble in standing if trouble.end_s <= now_s]:
            standing.remove(trouble)
            trouble.end(world)
        while coming and coming[0].at_s <= now_s:
            standing.append(coming.pop(0))
            standing[-1].begin(world)
        moment = world.tick(troubled=bool(standing))
        if not (coming or standing) and _is_at_rest(sequence, world, moment):
            return


def _is_at_rest(sequence: Sequence, world: World, now: Moment) -> bool:
    """Nothing more is due from the relay, or it has had all its time."""
    changes = [fault.at_s + (fault.duration_s or 0) for fault in sequence.fault]
    quiet_s = min(now.calm_s, now.time_s - max(changes, default=0))
    orders = world.history.orders
    if world.reload_waits:
        return quiet_s > patience.reload_s(now.trip_delay_s)
    if now.burning:
        ordered_s = now.time_s - orders[-1].time_s if orders else quiet_s
        waited_s = quiet_s - max(patience.trip_s(fault, now.trip_delay_s) for fault in now.burning)
        return waited_s > patience.WATCHED_S and (
            ordered_s > patience.TRIAL_S or waited_s > patience.LONGEST_S
        )
    healthy_is_open = bool(now.open_feeders - {fault.place for fault in sequence.fault})
    return quiet_s > (patience.LEFT_OPEN_S if healthy_is_open else patience.WATCHED_S)
