"""Commands in the words of `linesel ctl`, which are also the journal's."""

import shlex
from collections.abc import Sequence
from typing import get_args

from relay.service.messages import (
    Command,
    Reset,
    SetGroup,
    SetMode,
    SetReclosing,
    SetSimulation,
    SetStrap,
    SetWheelCut,
)
from settings.groups import DEFAULT_GROUP
from settings.operation import Strap
from settings.station import Mode

_MODES: dict[str, Mode] = {mode: mode for mode in get_args(Mode)}
_STRAPS: dict[str, Strap] = {strap: strap for strap in get_args(Strap)}
_SWITCHES: dict[str, type[SetWheelCut | SetReclosing | SetSimulation]] = {
    "wheel-cut": SetWheelCut,
    "reclosing": SetReclosing,
    "sim": SetSimulation,
}
_FORMS = {
    "status": "status",
    "reset": "reset",
    "mode": f"mode {'|'.join(_MODES)}",
    "feeder": f"feeder NAME {'|'.join(_STRAPS)}",
    "group": "group NAME",
} | {word: f"{word} on|off" for word in _SWITCHES}


def parse(words: Sequence[str]) -> Command:
    """Raises ValueError with a sentence."""
    match words:
        case ["reset"]:
            return Reset()
        case ["mode", mode] if mode in _MODES:
            return SetMode(_MODES[mode])
        case ["feeder", name, strap] if strap in _STRAPS:
            return SetStrap(name, _STRAPS[strap])
        case ["group", name]:
            return SetGroup(None if name == DEFAULT_GROUP else name)
        case [switch, "on" | "off" as position] if switch in _SWITCHES:
            return _SWITCHES[switch](position == "on")
    wanted = (words and _FORMS.get(words[0])) or f"one of {', '.join(_FORMS)}"
    raise ValueError(f"{' '.join(words)!r} is not a command. Say: {wanted}.")


def spell(command: Command) -> str:
    """As it would be typed in a shell."""
    match command:
        case Reset():
            return "reset"
        case SetMode():
            return f"mode {command.mode}"
        case SetStrap():
            return shlex.join(["feeder", command.feeder, command.strap])
        case SetGroup():
            return shlex.join(["group", DEFAULT_GROUP if command.name is None else command.name])
    switch = next(word for word, kind in _SWITCHES.items() if isinstance(command, kind))
    return f"{switch} {'on' if command.on else 'off'}"
