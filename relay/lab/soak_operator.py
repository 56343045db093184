"""The soak's operator, who changes a strap, the group or the mode between two cases."""

from collections.abc import Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from relay.service import control_client
from settings.groups import DEFAULT_GROUP
from settings.operation import Operation

GROUP = {"name": "slow", "trip_delay_s": 0.8}
"""The setting group that the relay must have."""


class Intervention(NamedTuple):
    """The words of `linesel ctl` before a case and after it, and what is in force meanwhile."""

    before: Sequence[str] = ()
    after: Sequence[str] = ()
    operation: Operation = Operation()


def draw_intervention(random: Random, feeders: Sequence[str]) -> Intervention:
    feeder, group = random.choice(feeders), str(GROUP["name"])
    return random.choice(
        [
            Intervention(["status"]),
            Intervention(["reset"]),
            Intervention(["mode blocked", "mode on"]),
            Intervention(
                [f"feeder {feeder} alarm"], [f"feeder {feeder} trip"], Operation(straps={feeder: "alarm"})
            ),
            Intervention(["wheel-cut off"], ["wheel-cut on"], Operation(wheel_cut=False)),
            Intervention([f"group {group}"], [f"group {DEFAULT_GROUP}"], Operation(group=group)),
        ]
    )


def unconfirmed(settings_path: Path, storage: Path, commands: Sequence[str]) -> list[str]:
    """Gives each command as `linesel ctl` does. Returns a sentence for each that the relay did not confirm."""
    failures = []
    for words in commands:
        try:
            refusal = control_client.ask(settings_path, [storage], words.split())["refusal"]
        except control_client.UnreachableError as error:
            refusal = str(error)
        if refusal:
            failures.append(f"{words!r} was not confirmed: {refusal}")
    return failures
