"""Decodes users' text files: by their marks where they have any, else by which script makes sense."""

import codecs
import re
from dataclasses import dataclass
from decimal import Decimal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_SAMPLE_BYTES = 1 << 16
_CLEAR_LEAD = 0.15  # of the best code page over the next, as a share of the non-ASCII bytes
_PLAUSIBLE = 0.85
_COMMON_HANZI = re.compile(rb"[\x00-\x7f]|([\xa1-\xa3\xb0-\xd7][\xa1-\xfe])|[\x81-\xfe].", re.DOTALL)
# Words in one case or capitalised, not lodged in a Latin word. Abbreviations such as кВ end in capitals.
_CYRILLIC_WORD = re.compile(r"(?<![a-z]{2})(?<![А-яЁё])(?:[А-ЯЁ]*[а-яё]*|[а-я][А-Я]{1,2})(?![А-яЁёa-z])|№")
_LATIN_LETTERS = re.compile(
    r"(?<=[A-Za-z])[À-ÿŒœŠšŽž]{1,2}(?![À-ÿ])|(?<![À-ÿ])[À-ÿ]{1,2}(?=[a-z])|[°µ²³–—’“”€]"
)


@dataclass(frozen=True, slots=True)
class Text:
    """Decoded text, and the encoding that it was read in."""

    text: str
    encoding: str
    doubtful: bool = False
    """The code page fits badly, or another nearly as well."""


def marked_encoding(content: bytes) -> str | None:
    """The Unicode form shown by a byte-order mark or by the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:64]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def decode(content: bytes, encoding: str | None = None) -> Text:
    """Raises ValueError with a sentence when `encoding` is unknown or does not fit."""
    if encoding := encoding or marked_encoding(content):
        try:
            return Text(content.decode(encoding).removeprefix("\ufeff"), encoding)
        except LookupError:
            raise ValueError(f"{encoding!r} is not a text encoding") from None
        except UnicodeError as error:
            raise ValueError(f"it is not {encoding} text ({error})") from None
    try:
        return Text(content.decode(), "utf-8")
    except UnicodeDecodeError:
        (second, _), (best, encoding) = sorted(_scores(content[:_SAMPLE_BYTES]))[-2:]
        doubtful = best - second < _CLEAR_LEAD or best < _PLAUSIBLE
        return Text(content.decode(encoding, "replace"), encoding, doubtful)


def _scores(content: bytes) -> list[tuple[float, str]]:
    """For each code page, the share of the non-ASCII bytes that read as plausible text in it."""
    total = sum(byte > 127 for byte in content) or 1

    def share(pattern: re.Pattern[str], encoding: str) -> float:
        return sum(map(len, pattern.findall(content.decode(encoding, "replace")))) / total

    # Recorders cut names at a byte count, so even UTF-8 may hold a broken character.
    as_utf8 = content.decode("utf-8", "ignore").encode()
    return [
        (sum(byte > 127 for byte in as_utf8) / total, "utf-8"),
        (sum(map(len, _COMMON_HANZI.findall(content))) / total, "gb18030"),
        (share(_CYRILLIC_WORD, "cp1251"), "cp1251"),
        (share(_CYRILLIC_WORD, "cp866") - 0.001, "cp866"),  # the rarer one loses a tie
        (share(_LATIN_LETTERS, "cp1252") + 0.001, "cp1252"),
    ]


def has_control_characters(text: str) -> bool:
    """Those that end a line, move a terminal's cursor or reverse the direction of writing, or that XML forbids."""
    return bool(_CONTROL.search(text))


def one_line(name: str) -> str:
    """The name with a space for each control character, or with their escapes if nothing else would be left."""
    if not has_control_characters(name):
        return name
    return _CONTROL.sub(" ", name).strip() or ascii(name)[1:-1]


def significant(value: float, digits: int = 3) -> str:
    """A number for people: rounded to these digits, and never with an exponent."""
    return f"{Decimal(f'{value:.{digits}g}'):f}"


def printable(text: str) -> str:
    """Users' text made safe for a terminal: control characters are shown as escapes."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_text(cell: str) -> str:
    """A spreadsheet would run what begins like a formula, as a bay called =J01 does."""
    return f"'{cell}" if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell
