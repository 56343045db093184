"""Which phase a logical node's prefix or description names, in the languages that vendors write them in."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

Role = Literal["A", "B", "C", "N", "other"]
"""N is the residual. `other` is known to be none of these, such as a voltage between phases or an inverted copy."""


class Naming(NamedTuple):
    """What a text says of its channel."""

    role: Role
    stem: str
    """The text without the phase: the same for the channels of one set of transformers."""


_REMEMBERED = 4096  # texts: a large SCD repeats the same few for every bay
_CYRILLIC_PHASE = re.compile(r"(?<![А-яЁё])[АВСавс](?![А-яЁё])")
_LATIN = str.maketrans("АВСавс", "ABCabc")
_EDGE, _END = r"(?<![a-z0-9])", r"(?![a-z])"
_OTHER = re.compile(
    rf"{_EDGE}(?:[uv][ _]?(?:ab|bc|ca|l?12|l?23|l?31|x)(?![a-z0-9])|[uv]?l[123] ?-? ?l[123]|[uv]?syn|invert|revers)"
    rf"|{_EDGE}phases? ?[abc] ?[-/]? ?[abc]{_END}|(?:posi|nega)tive.seq|[abc]{{2}}相|(?<![母进出馈])线电压"
    r"|同期|抽取|间隙|反极性|[正负]序|синхр",
    re.IGNORECASE,
)
_PHASE = re.compile(
    rf"{_EDGE}(?<!3[- ])(?:ph(?:ase|s)?|fase|фаз[аы]|ф|leiter)[ ._:-]*(?:l ?)?([abc123])(?![a-z0-9])"
    rf"|{_EDGE}[iuv][ _]?(?:l([123])|([abc]))(?:-?[neg])?{_END}|([abc]) ?相|{_EDGE}((?-i:[ABC]))[ -]phase",
    re.IGNORECASE,
)
_TO_EARTH = re.compile(r"(?:phase|line|ph|l[123])[ -]*(?:to)?[ -]*(?:earth|ground|neutral)", re.IGNORECASE)
_RESIDUAL = re.compile(
    rf"{_EDGE}(?:3 ?[iuv][0o]|[iuv]_?(?:0(?![0-9])|[oeg]|res|sef|en|ee|ns)|[uv]_?n|(?-i:I_?[nN])(?! ?\w)|nct|cbct|res"
    rf"|ph(?:ase|s)?[ ._:-]*n|neut(?:ral|re|ro)?){_END}|resid|résid|zero.?seq|earth|ground|core.?balance"
    r"|(?:open|broken).?delta|homopol|(?:null|erd|summen)(?:strom|spannung)|verlagerung|零序|中性|开口三角|n相|нул|нейтр",
    re.IGNORECASE,
)
_LONE = re.compile(r"(?<![A-Za-z0-9])(?:L[123]|[ABCN])(?![A-Za-z0-9])")
# I01A of IEC 61869-9 and 9-2LE; IL1, UL2 and RES; PhsA; a bare letter.
_PREFIX = re.compile(r"(|[iuv]|.*(?:[\d_]|nn|phs?|phase))(l[123]|[abcn]|res|neut)_?", re.IGNORECASE)
_DEVICE = re.compile(r"(.*)_(L[123]|RES|[ABCN])")
_PLACEHOLDER = re.compile(r"spare|unused|not used|备用|无效|резерв", re.IGNORECASE)
_METERING = re.compile(r"meter|measuring core|measurement core|测量|计量|измерит|учет|учёт", re.IGNORECASE)
_ROLES: dict[str, Role] = {"A": "A", "1": "A", "B": "B", "2": "B", "C": "C", "3": "C"}


@lru_cache(_REMEMBERED)
def in_description(text: str) -> Naming | None:
    """What a description says outright. One that names two phases says nothing."""
    text = _CYRILLIC_PHASE.sub(lambda found: found[0].translate(_LATIN), text)
    if _OTHER.search(text):
        return Naming("other", text)
    if phases := {_role("".join(groups)) for groups in _PHASE.findall(text)}:
        return Naming(phases.pop(), _stem(_PHASE, text)) if len(phases) == 1 else None
    if _RESIDUAL.search(_TO_EARTH.sub("", text)):
        return Naming("N", _stem(_RESIDUAL, text))
    return None


@lru_cache(_REMEMBERED)
def hinted_in(text: str) -> Naming | None:
    """A lone L1 or A. It may as well name a feeder, so it counts only where nothing else speaks."""
    found = _LONE.findall(text)
    return Naming(_role(found[0]), _stem(_LONE, text)) if len(found) == 1 else None


@lru_cache(_REMEMBERED)
def in_prefix(prefix: str) -> Naming | None:
    found = _PREFIX.fullmatch(prefix)
    return Naming(_role(found[2]), found[1]) if found else in_description(prefix)


def in_device_name(name: str) -> Naming | None:
    found = _DEVICE.fullmatch(name)
    return Naming(_role(found[2]), found[1]) if found else None


def is_placeholder(text: str) -> bool:
    return bool(_PLACEHOLDER.search(text))


def is_metering(stem: str) -> bool:
    return bool(_METERING.search(stem))


def _role(token: str) -> Role:
    return _ROLES.get(token.upper().removeprefix("L"), "N")


def _stem(pattern: re.Pattern[str], text: str) -> str:
    return " ".join(pattern.sub("", text).split())
