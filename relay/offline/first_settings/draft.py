"""Writes TOML a line at a time, with comments."""

import json
from collections.abc import Sequence

from settings.base import UNDECIDED
from settings.text import printable

_COMMENT_COLUMN = 44


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)


class Draft:
    """A settings file being written. Each value is known (`key`), likely (`guess`) or `undecided`."""

    def __init__(self, source: str | None = None) -> None:
        """Without a source it is part of a file, and has no heading."""
        self._lines: list[str] = []
        if source is not None:
            self.comment(f"First settings for {source}.")
            self.comment("Fill in what is undecided, check each guess, then run: linesel check THIS_FILE")
            self._lines.append("")

    def comment(self, text: str) -> None:
        self._lines.append(_comment(text))

    def table(self, heading: str) -> None:
        self._lines += ["", heading]

    def key(self, key: str, value: object, note: str = "", *, as_hex: bool = False) -> None:
        line = f"{key} = {f'0x{value:04X}' if as_hex else _value(value)}"
        self._lines.append(f"{line:{_COMMENT_COLUMN}} {_comment(note)}" if note else line)

    def optional(self, key: str, value: object, note: str = "") -> None:
        """A key that the user may put in force by taking the # away."""
        self.key(f"# {key}", value, note)

    def guess(self, key: str, value: object, why: str, *, as_hex: bool = False) -> None:
        self.key(key, value, f"GUESS: {why}", as_hex=as_hex)

    def undecided(self, key: str, why: str) -> None:
        """Leave a value to the user: no command accepts the file until it is filled in or taken out."""
        self.key(key, UNDECIDED, why)

    def bus(
        self,
        rated_kv: tuple[float | None, str],
        earthing: tuple[str, str],
        name: str = "I",
        trip_delay_s: float = 0.5,
    ) -> None:
        """Each value comes with its reason. A rated voltage of None is undecided."""
        self.table("[[bus]]")
        self.key("name", name)
        if rated_kv[0] is None:
            self.undecided("rated_kv", rated_kv[1])
        else:
            self.guess("rated_kv", *rated_kv)
        self.guess("earthing", earthing[0], f'{earthing[1]} ("resonant", "isolated" or "resistor")')
        self.key("trip_delay_s", trip_delay_s, "how long a fault may last")

    def feeder(self, name: str, residual: object, phases: Sequence[object], why: str) -> None:
        """A feeder on its residual channel, its three phase currents or both. With neither it is undecided."""
        self.table("[[bus.feeder]]")
        self.key("name", name)
        if residual:
            self.guess("residual_current", residual, why)
        if phases:
            self.guess("phase_currents", list(phases), why)
        if not residual and not phases:
            self.undecided("residual_current", why)

    def __str__(self) -> str:
        return "\n".join(self._lines)


def _comment(text: str) -> str:
    return "# " + printable(text.replace("\n", " "))
