"""What a recorder's channel names say, in English, German, Russian and Chinese."""

import re

from protocols.comtrade import AnalogChannel

_LOOKALIKES = str.maketrans("АВСаbвсОо", "ABCabbcOo")
_EDGE, _END = r"(?<![a-z0-9])", r"(?![a-z])"
_RESIDUAL = re.compile(
    rf"(?:{_EDGE}|(?<=_))(?:3\s?[uvi][0o]|[uvi](?:[0one]|g|sef|en|ee|nd|res|sg)\d?|residual|neutral|phase:?\s*n){_END}|零序|нул\w*",
    re.IGNORECASE,
)
_PHASE = re.compile(
    rf"{_EDGE}(?:[uvi]\s?l?|phase:?\s*)([abc123])(?:-?[ne])?\d?(?![a-z0-9])|([abc])相", re.IGNORECASE
)
_NOT_A_WAVE = re.compile(rf"{_EDGE}(?:mag|rms|angle|[uv](?:ab|bc|ca|12|23|31|21|32|13)){_END}", re.IGNORECASE)
_CLOSED = re.compile(rf"{_EDGE}(?:cb|52a|closed?|ls ein|q0){_END}|рпв|合位|合闸位置|hwj", re.IGNORECASE)
_NOT_A_POSITION = re.compile(r"command|cmd|trip|fail|open|52b", re.IGNORECASE)


def role(channel: AnalogChannel) -> str | None:
    """A, B, C, or N for the residual."""
    name, phase = channel.name.translate(_LOOKALIKES), channel.phase.translate(_LOOKALIKES).upper()
    if _NOT_A_WAVE.search(name) or phase in ("AB", "BC", "CA", "AC"):
        return None
    if _RESIDUAL.search(name):
        return "N"
    if phase in ("A", "B", "C"):
        return phase
    if found := _PHASE.search(name):
        return (found[1] or found[2]).upper().translate(str.maketrans("123", "ABC"))
    return "N" if phase in ("N", "G", "E", "0") else None


def feeder_name(channel_name: str) -> str:
    """What is left of a residual current's name without the words for the quantity."""
    hidden = _RESIDUAL.sub(lambda found: "\0" * len(found[0]), channel_name.translate(_LOOKALIKES))
    kept = "".join(own for own, shown in zip(channel_name, hidden, strict=True) if shown != "\0")
    return " ".join(kept.replace("电流", "").split()).strip(" _-.:|")


def is_position_of(feeder: str, digital_name: str) -> bool:
    named = re.search(rf"(?<![A-Za-z0-9]){re.escape(feeder)}(?![0-9])", digital_name)
    return bool(named and _CLOSED.search(digital_name) and not _NOT_A_POSITION.search(digital_name))
