"""Writes TOML a line at a time, with comments."""

import json
import math

from settings.text import printable

_COMMON_KV = (3, 6, 10, 15, 20, 35, 66)
_USUAL_PU = 0.967  # the geometric middle of 0.85 to 1.1, where a healthy bus sits
_COMMENT_COLUMN = 44


def nearest_rated_kv(line_v: float) -> int:
    return min(_COMMON_KV, key=lambda kv: abs(math.log(_USUAL_PU * 1e3 * kv / max(line_v, 1))))


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)


class Draft:
    def __init__(self, source: str) -> None:
        self._lines: list[str] = []
        self.comment(f"First settings for {source}.")
        self.comment("Check every line marked GUESS, then run: linesel check THIS_FILE")
        self._lines.append("")

    def comment(self, text: str) -> None:
        self._lines.append(_comment(text))

    def table(self, heading: str) -> None:
        self._lines += ["", heading]

    def key(self, key: str, value: object, note: str = "", *, as_hex: bool = False) -> None:
        line = f"{key} = {f'0x{value:04X}' if as_hex else _value(value)}"
        self._lines.append(f"{line:{_COMMENT_COLUMN}} {_comment(note)}" if note else line)

    def guess(self, key: str, value: object, why: str, *, as_hex: bool = False) -> None:
        self.key(key, value, f"GUESS: {why}", as_hex=as_hex)

    def bus(self, rated_kv: tuple[int, str], earthing: tuple[str, str]) -> None:
        self.table("[[bus]]")
        self.key("name", "I")
        self.guess("rated_kv", *rated_kv)
        self.guess("earthing", earthing[0], f'{earthing[1]} ("resonant", "isolated" or "resistor")')
        self.key("trip_delay_s", 0.5, "how long a fault may last")

    def __str__(self) -> str:
        return "\n".join(self._lines)


def _comment(text: str) -> str:
    return "# " + printable(text.replace("\n", " "))
