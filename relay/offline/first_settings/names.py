"""What a recorder's channel names say, in the styles of many vendors and languages."""

import re
import unicodedata

from protocols.comtrade import AnalogChannel

RESIDUAL, LINE, OTHER = "N", "line", "other"
"""Roles besides the phases A, B and C. OTHER is a computed or foreign quantity."""

_LOOKALIKES = str.maketrans("АВСавсОо", "ABCabcOo")
_EDGE, _END = r"(?<![a-z0-9])", r"(?![a-z])"
_TO_EARTH = r"(?:\s?-?\s?[neg])?"


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


def _words(text: str) -> re.Pattern[str]:
    """For names as they are written; the symbols' patterns are for names with their lookalikes made Latin."""
    return _pattern(text.replace("<", r"(?<![^\W\d_])").replace(">", r"(?![^\W\d_])"))


# Symbols. One digit may follow, as in Ia1; more make a terminal's number, as in IN101.
_ZERO_SYMBOL = _pattern(r"(?:3\s?[*x·]?\s?|(?<![a-z]))[uvi]_?[0o](?:s|sens)?(?=\d?(?![a-z0-9]))")
_RESIDUAL_SYMBOL = _pattern(
    rf"{_EDGE}[uvi][_-]?(?:[neg]|ns|n[eg]|e[en]|nd|gnd|sef|sen|sens|res|rsd|sg|gs|h)(?=\d?(?![a-z0-9]))"
)
_PHASE_SYMBOL = _pattern(
    rf"{_EDGE}[uvi][\s_-]?(?:(?:l|ph)?([abc])|(?:l|ph)([123])){_TO_EARTH}(?=[wxyzst\d]?(?![a-z0-9]))"
)
_NUMBER_SYMBOL = _pattern(rf"{_EDGE}[uvi]([123]){_TO_EARTH}(?![a-z0-9])")
_LINE_SYMBOL = _pattern(
    rf"{_EDGE}(?:[uvi][\s_-]?(?:[abc]-?[abc]|l?(?:12|23|31|21|32|13)|rs|st|tr)|[uv]?l[123]\s?-?\s?l[123])(?![a-z0-9])"
)
_PHASE_WORD = _pattern(
    rf"(?:{_EDGE}(?:phase|phs?|fase|faza?|leiter)|ф[aа]з[aаы]|(?<![^\W\d_])ф)[\s:._-]*l?([abc123])(?![a-z0-9])"
    rf"|([abc])\s?(?:相|상|-?ph(?:ase)?{_END})|\.phs([abc]){_END}"
)
_PHASE_FIELD = _pattern(r"(?:ph(?:ase)?|[uvi])?\s?(?:l?([abc])|l([123])|([rst]))" + _TO_EARTH)
_RESIDUAL_WORD = _words(
    r"<(?:r[eé]sidu\w+|zero.?seq\w*|neutr(?:al|e|o)|earth|ground|gnd|sef|cbct|core.?balance|(?:open|broken).?delta"
    r"|erd(?:strom|spannung)|null(?:strom|spannung)|summenstrom|verlagerung\w*|h?omopola\w+|terre|tierra|terra"
    r"|phase:?\s*n|neut|uнк|нул\w*|т?[тз]нп)>|零序|零相|开口三角|영상"
)
_QUANTITY_WORD = _words(
    r"<(?:currents?|volt(?:age)?s?|strom|spannung|courant|tension|corriente|tensión|corrente|tensão|tensione"
    r"|ток|напряжение|3xi)>|电流|电压|電流|電圧"
)
_QUANTITY_LETTER = _words(r"<[uvi]>")
_NOT_A_WAVE = _words(
    r"<(?:mag|magnitude|rms|ang|angle|diff?|bias|stab|restraint|harm|harmonic|freq|диф|дифф|торм)>|差流|差动|制动"
)
_FOREIGN = _words(r"<(?:v?dc|rem|remote|sync|synch)>|直流|对侧|同步|同期")
_COMPUTED = _words(r"<(?:calc\w*|derived|sum|ber\w*)>|расч|自产|计算")
_SENSITIVE = _words(r"<(?:i_?(?:ee|ns|sg|gs|sef|sen\w*)|sef|sens\w*|cbct|т?[тз]нп)>|外接")
_NO_FEEDER = _words(
    r"<(?:incom\w+|coupler|tie|einspeisung|kupplung|arrivée|couplage|ввод\w*|ш?св[мв]?)>|主变|进线|母联|分段"
)
_CLOSED = _words(r"<(?:cb|52a|closed?|ls ein|q0|рпв|hwj|fermé|cerrado|fechado)>|合位|合闸位置")
_NOT_A_POSITION = _words(
    r"command|cmd|trip|fail|open|52b|ready|rdy|healthy|spring|block|alarm|man|<(?:off|aus|ar|bf|stbf)>|分位|跳位"
)
_LETTER_SETS = ("abc", "123", "rst", "ryb", "uvw", "rwb")


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


def _latin(name: str) -> str:
    return _plain(name).translate(_LOOKALIKES)


def _letter(found: re.Match[str]) -> str:
    return "".join(filter(None, found.groups())).upper().translate(str.maketrans("123RST", "ABCABC"))


def quantity(channel: AnalogChannel) -> str:
    """V or A by the unit, or where there is none by the name's symbol; else empty."""
    if channel.unit.strip("-_ "):
        return channel.si[0]
    name = _latin(channel.name)
    found = _ZERO_SYMBOL.search(name) or _PHASE_SYMBOL.search(name) or _RESIDUAL_SYMBOL.search(name)
    if not found:
        return ""
    return "A" if _symbol_letter(found) == "i" else "V"


def _symbol_letter(found: re.Match[str]) -> str:
    return next(letter for letter in found[0].casefold() if letter not in "3*x·" and not letter.isspace())


def role(channel: AnalogChannel) -> str | None:
    """A, B, C, RESIDUAL, LINE or OTHER, by the name's symbols, then its words, then the phase field."""
    name, field = _latin(channel.name), _latin(channel.phase).strip().upper()
    if _NOT_A_WAVE.search(_plain(channel.name)):
        return OTHER
    if _FOREIGN.search(_plain(channel.name)) and not says_threefold(channel):  # a feeder may be called Remote
        return OTHER
    if _own_symbol(_ZERO_SYMBOL, channel):
        return RESIDUAL
    if _LINE_SYMBOL.search(name) or re.fullmatch(r"AB|BC|CA|AC|L?(?:12|23|31)|L[123]-?L[123]", field):
        return LINE
    if found := _own_symbol(_PHASE_SYMBOL, channel) or _PHASE_WORD.search(name):
        return _letter(found)
    if field in ("A", "B", "C") and re.search(rf"(?i)[\s_.:-]{field}$", name):  # Ug_A is phase A's
        return field
    if says_residual(channel):
        return RESIDUAL
    if found := _PHASE_FIELD.fullmatch(field) or _own_symbol(_NUMBER_SYMBOL, channel):
        return _letter(found)
    return RESIDUAL if field in ("N", "G", "E", "0", "RES") else None


def _own_symbol(pattern: re.Pattern[str], channel: AnalogChannel) -> re.Match[str] | None:
    """A symbol of the channel's own quantity: IN is no voltage."""
    foreign = {"V": "i", "A": "uv"}.get(channel.si[0], "")
    found = pattern.finditer(_latin(channel.name))
    return next((match for match in found if _symbol_letter(match) not in foreign), None)


def says_residual(channel: AnalogChannel) -> bool:
    """The name does. Recorders also put N in the phase field of any channel that has no phase."""
    symbol = _own_symbol(_ZERO_SYMBOL, channel) or _own_symbol(_RESIDUAL_SYMBOL, channel)
    return bool(symbol or _RESIDUAL_WORD.search(_plain(channel.name)))


def says_threefold(channel: AnalogChannel) -> bool:
    """3U0, where U0 or UN may be the sum, a third of it, or anything between."""
    found = _own_symbol(_ZERO_SYMBOL, channel)
    return bool(found and found[0][0] == "3")


def only_numbered(channel: AnalogChannel) -> bool:
    """I1 may be a phase, a sequence component or the first of several feeders."""
    return bool(_own_symbol(_NUMBER_SYMBOL, channel)) and not re.search("[ABCL]", channel.phase.upper())


def preference(channel: AnalogChannel) -> int:
    """Among a bay's residual channels: a sensitive input is best, and one that the relay computed is worst."""
    name = _plain(channel.name)
    return bool(_SENSITIVE.search(name)) - bool(_COMPUTED.search(name))


def owner(channel: AnalogChannel) -> str:
    """What is left of a name without the words for the quantity and the phase: its bay or bus."""
    name = channel.name if len(_plain(channel.name)) == len(channel.name) else _plain(channel.name)
    symbols = (_ZERO_SYMBOL, _PHASE_SYMBOL, _RESIDUAL_SYMBOL, _NUMBER_SYMBOL)
    symbol = next(filter(None, (_own_symbol(pattern, channel) for pattern in symbols)), None)
    # Beside a symbol, such words are part of the name: "Bus I Ua", "Earth Lane 3I0".
    words = (_QUANTITY_WORD, _COMPUTED) + (() if symbol else (_RESIDUAL_WORD, _QUANTITY_LETTER))
    found = [symbol or _PHASE_WORD.search(_latin(name))]
    found += [match for pattern in words for match in pattern.finditer(_plain(name))]
    hidden = {at for match in found if match for at in range(*match.span())}
    kept = "".join(c for at, c in enumerate(name) if at not in hidden)
    return " ".join(kept.replace("|", " ").replace("()", "").split()).strip(" _-.:/")


def in_phase_order(three: list[str]) -> list[int] | None:
    """The places of A, B and C among names that differ in one letter, as HCSA, HCSB and HCSC do."""
    three = [_latin(name).lower() for name in three]
    differing = [letters for letters in zip(*three, strict=False) if len(set(letters)) > 1]
    for wanted in _LETTER_SETS:
        if (
            differing
            and all(letters == differing[0] for letters in differing)
            and {*differing[0]} == {*wanted}
        ):
            return [differing[0].index(letter) for letter in wanted]
    return None


def common_part(three: list[str]) -> str:
    return " ".join("".join(a for a, b, c in zip(*three, strict=False) if a == b == c).split()).strip(
        " _-.:/"
    )


def words_of(name: str) -> set[str]:
    """For telling which bus a bay's name mentions. BusBar-1 and Bus 1 are one word."""
    name = re.sub(r"bus(?:bar)?[\s_-]*", "bus", _plain(name).casefold())
    return set(re.findall(r"\d+k[vв]|\d+кв|[^\W_]+", name))


def is_no_feeder(name: str) -> bool:
    """An incomer or a coupler."""
    return bool(_NO_FEEDER.search(_plain(name)))


def is_position(digital_name: str) -> bool:
    """A contact that is 1 while a breaker is closed."""
    name = _plain(digital_name)
    return bool(_CLOSED.search(name) and not _NOT_A_POSITION.search(name))


def mentions(digital_name: str, feeder: str) -> bool:
    return bool(re.search(rf"(?<![A-Za-z0-9]){re.escape(feeder)}(?![0-9])", digital_name))
