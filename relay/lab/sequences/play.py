"""Plays one sequence against the real daemon, until all has come to rest."""

import math
import traceback
from pathlib import Path
from tempfile import TemporaryDirectory

from relay.lab.sequences import patience
from relay.lab.sequences.history import History, Moment
from relay.lab.sequences.orders import trials
from relay.lab.sequences.sequence import Sequence
from relay.lab.sequences.troubles.base import Trouble
from relay.lab.sequences.troubles.plant import ByHand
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
    faulty = {fault.place for fault in sequence.fault}
    last_onset_s, eventful_s = max((fault.at_s for fault in sequence.fault), default=0), 0.0
    plant = sequence.plant
    closing = plant.dead_times_s or plant.bay_dead_times_s or any(isinstance(t, ByHand) for t in coming)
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
        if moment.burning or moment.time_s <= last_onset_s or moment.open_feeders - faulty:
            eventful_s = moment.time_s
        if closing and (coming or standing or _may_yet_close(sequence, world, moment)):
            continue
        # With every fault gone and every healthy feeder closed, the troubles that are left can spoil nothing.
        over = moment.time_s - eventful_s > patience.WATCHED_S and world.is_running and not world.reload_waits
        if (over and faulty) or (not (coming or standing) and _has_had_its_time(sequence, world, moment)):
            return


def _may_yet_close(sequence: Sequence, world: World, now: Moment) -> bool:
    """A close is waited for whether or not it is allowed, and so is what it causes."""
    quiet_s = min(now.calm_s, now.time_s - world.simulation.last_change_s)
    dead_times_s = list(sequence.plant.bay_dead_times_s)
    for _, settings in world.history.in_force if sequence.plant.dead_times_s else ():
        dead_times_s += settings.protection.reclose.dead_times_s
    if now.in_dead_time:
        return quiet_s < patience.LONGEST_S
    if now.open_feeders and dead_times_s:
        return quiet_s <= max(dead_times_s) + patience.SHOT_S and now.calm_s < patience.LONGEST_S
    return quiet_s <= patience.AFTER_CLOSING_S and now.calm_s < patience.LONGEST_S


def _has_had_its_time(sequence: Sequence, world: World, now: Moment) -> bool:
    changes = [fault.at_s + (fault.duration_s or 0) for fault in sequence.fault]
    quiet_s = min(now.calm_s, now.time_s - max(changes, default=0))
    if world.reload_waits:
        held_s = max((m.time_s for m in world.history.moments if m.in_dead_time), default=-math.inf)
        # A reload never cuts into a dead time, and a shot may wait for seconds.
        outwaited = now.time_s - held_s > patience.AFTER_DEAD_TIME_S or quiet_s > patience.LONGEST_S
        return outwaited and quiet_s > patience.reload_s(now.trip_delay_s)
    orders = world.history.orders
    ordered_s = now.time_s - orders[-1].time_s if orders else math.inf
    if not now.burning:
        return min(quiet_s, ordered_s) > patience.LEFT_OPEN_S
    tried = {feeder for _, feeder in trials(world.history)} - {fault.place for fault in sequence.fault}
    unnamed = (tried & now.open_feeders) - {subject for _, _, subject in now.alarms}
    if unnamed and min(quiet_s, ordered_s) <= patience.UNDECIDED_TRIAL_S:
        return False
    due_s = max(patience.trip_s(fault, now.trip_delay_s) for fault in now.burning) + patience.WATCHED_S
    return min(quiet_s, ordered_s) > due_s or quiet_s > patience.LONGEST_S
