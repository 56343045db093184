"""How commands and changed settings act on the `StandingCommands`. All of it is pure.

Only a command lifts what a command has forbidden. So a strap follows its feeder through a change of name, and
waits for one that has left the settings; and a file that goes back to the mode `on` does not lift a block.
"""

from dataclasses import replace
from typing import get_args

from relay.core.knowledge.fingerprints import Fingerprint, feeder_fingerprints
from relay.service.command_words import spell
from relay.service.messages import (
    Command,
    SetGroup,
    SetMode,
    SetReclosing,
    SetSimulation,
    SetStrap,
    SetWheelCut,
    StandingCommands,
    Strapped,
)
from settings.groups import DEFAULT_GROUP
from settings.model import Settings
from settings.operation import Operation, Strap

_STRICTNESS = get_args(Strap).index


def refusal(command: Command, settings: Settings, standing: StandingCommands) -> str | None:
    """Why the command does not fit these settings."""
    if isinstance(command, SetStrap):
        feeders = [feeder.name for feeder in settings.feeders]
        puts_back = command.strap == "trip" and command.feeder in standing.straps
        if command.feeder not in feeders and not puts_back:
            return f"the settings in force have no such feeder, only {', '.join(feeders) or 'buses'}"
    if isinstance(command, SetGroup) and command.name not in (None, *_groups(settings)):
        known = ", ".join([DEFAULT_GROUP, *_groups(settings)])
        return f"the settings in force have no such group, only {known}"
    return None


def may_allow_more(command: Command) -> bool:
    """After it, a breaker might be moved that would not have been before."""
    match command:
        case SetMode():
            return command.mode == "on"
        case SetStrap():
            return command.strap == "trip"
        case SetWheelCut() | SetReclosing():
            return command.on
        case SetSimulation():
            return not command.on
    return isinstance(command, SetGroup)


def after(standing: StandingCommands, command: Command, settings: Settings) -> StandingCommands:
    match command:
        case SetMode():
            return replace(standing, mode=command.mode, commanded_mode=command.mode, lost=None)
        case SetSimulation():
            return replace(standing, simulation=command.on)
        case SetStrap():
            straps = {name: strap for name, strap in standing.straps.items() if name != command.feeder}
            if command.strap != "trip":
                straps[command.feeder] = Strapped(
                    command.strap, feeder_fingerprints(settings)[command.feeder]
                )
            return replace(standing, straps=straps)
        case SetWheelCut():
            return replace(standing, wheel_cut=command.on)
        case SetReclosing():
            return replace(standing, reclosing=command.on)
        case SetGroup():
            return replace(standing, group=command.name)
    return standing


def after_loss(why: str, settings: Settings) -> StandingCommands:
    """The safer reading of a store that cannot be read: any feeder may have been strapped, so none is tripped."""
    own = settings.station.mode
    return StandingCommands("off" if own == "off" else "blocked", "blocked", own, lost=why)


def on_accepting(standing: StandingCommands, settings: Settings) -> StandingCommands:
    """What does not wait until new settings come into force: a changed mode that forbids."""
    new = settings.station.mode
    if new == standing.file_mode:
        return standing
    return replace(standing, file_mode=new, mode=standing.mode if new == "on" else new)


def under(standing: StandingCommands, settings: Settings) -> StandingCommands:
    """As these settings come into force, by a reload or a start."""
    standing = on_accepting(standing, settings)
    mode = standing.commanded_mode if standing.file_mode == "on" else standing.mode
    return replace(standing, mode=mode, straps=_followed(standing.straps, feeder_fingerprints(settings)))


def _followed(straps: dict[str, Strapped], feeders: dict[str, Fingerprint]) -> dict[str, Strapped]:
    """Where one feeder now has a strap's name and another its CT, either may be meant, so both are strapped."""
    followed: dict[str, Strapped] = {}
    for name, (strap, ct) in sorted(straps.items(), key=lambda item: _STRICTNESS(item[1].strap)):
        heirs = [other for other, now in feeders.items() if other == name or _is_same_ct(ct, now)]
        for heir in heirs if heirs and feeders.get(name) != ct else [name]:
            followed[heir] = Strapped(strap, feeders.get(heir, ct))
    return followed


def _is_same_ct(was: Fingerprint, now: Fingerprint) -> bool:
    return was.wiring == now.wiring or (bool(now.inputs) and was.inputs == now.inputs)


def operation(standing: StandingCommands, settings: Settings) -> Operation:
    """What the core is told: the straps and the group that these settings have a use for."""
    straps = {f.name: standing.straps[f.name].strap for f in settings.feeders if f.name in standing.straps}
    group = standing.group if standing.group in _groups(settings) else None
    return Operation(straps=straps, wheel_cut=standing.wheel_cut, reclosing=standing.reclosing, group=group)


def dormant(standing: StandingCommands, settings: Settings) -> dict[str, str]:
    """A sentence for each strap or group that these settings lack, by the command that would put it back."""
    feeders = {feeder.name for feeder in settings.feeders}
    lacking: dict[Command, str] = {
        SetStrap(name, "trip"): f"The strap of {name} is kept, but the settings have no such feeder."
        for name in standing.straps
        if name not in feeders
    }
    if standing.group not in (None, *_groups(settings)):
        lacking[SetGroup(None)] = (
            f"The settings have no group {standing.group}, so the file's own values apply."
        )
    return {spell(way): f"{text} The command {spell(way)} ends this." for way, text in lacking.items()}


def differences(standing: StandingCommands, settings: Settings) -> tuple[str, ...]:
    """A sentence for everything that is not as the settings file has it."""
    in_force, own_mode = operation(standing, settings), standing.file_mode
    candidates = [
        (standing.mode != own_mode, f"The mode is {standing.mode}; the file has {own_mode}."),
        (standing.simulation, "Sim is set."),
        *((True, f"The strap of {name} is at {strap}.") for name, strap in in_force.straps.items()),
        (not in_force.wheel_cut, "The wheel cut's strap is off."),
        (not in_force.reclosing, "The reclosing strap is off."),
        (in_force.group is not None, f"The setting group is {in_force.group}."),
    ]
    return (*(text for differs, text in candidates if differs), *dormant(standing, settings).values())


def _groups(settings: Settings) -> list[str]:
    return [group.name for group in settings.group]
