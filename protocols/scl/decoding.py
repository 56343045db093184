"""An SCL file's text, piece by piece, in whatever encoding its tool really saved it."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

from protocols.scl.description import SclError
from settings.text import decode, marked_encoding

_PIECE_BYTES = 1 << 16
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)""")
_PROLOGUE = re.compile(r"^[\s\ufeff]*(<\?xml\s[^>]*\?>)?")
_WIDER = {
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "iso8859-1": "cp1252",
}  # tools declare one and write the other


def text_pieces(file: BinaryIO, encoding: str | None) -> Iterator[str]:
    """Without the XML declaration, whose encoding no longer applies."""
    encoding = encoding or _encoding(file)
    file.seek(0)
    try:
        b" ".decode(encoding, "ignore")  # refuses codecs that do not give text
        pieces = codecs.iterdecode(_pieces(file), encoding)
        yield _PROLOGUE.sub("", next(pieces, ""), count=1)
        yield from (piece.rstrip("\x1a") for piece in pieces)
    except LookupError:
        raise SclError(f"{encoding!r} is not a text encoding") from None
    except UnicodeError:
        raise SclError(f"it is not {encoding} text: name its encoding with --encoding") from None


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    return iter(partial(file.read, _PIECE_BYTES), b"")


def _encoding(file: BinaryIO) -> str:
    """By its mark; else UTF-8 if it is that, since editors convert a file and leave its declaration alone."""
    head = file.read(256)
    if marked := marked_encoding(head):
        return marked
    file.seek(0)
    try:
        for _ in codecs.iterdecode(_pieces(file), "utf-8"):
            pass
    except UnicodeDecodeError as error:
        sample = error.object[max(0, error.object.rfind(b"<", 0, error.start)) :]
    else:
        return "utf-8"
    if (declared := _DECLARED.match(head)) and not declared[1].lower().startswith(b"utf"):
        name = declared[1].decode()
        try:
            return _WIDER.get(codecs.lookup(name).name, name)
        except LookupError:
            return name
    guess = decode(sample + file.read(_PIECE_BYTES))
    if guess.doubtful:
        raise SclError("it is not UTF-8, and its encoding is not clear: name it with --encoding")
    return guess.encoding
