"""The part of BER that SV and GOOSE use: one-byte tags and definite lengths."""

from collections.abc import Iterator

Span = tuple[int, int]


class FrameError(ValueError):
    """A frame is cut short or malformed."""


def encode(tag: int, content: bytes) -> bytes:
    length = len(content)
    if length < 0x80:
        return bytes((tag, length)) + content
    size = (length.bit_length() + 7) // 8
    return bytes((tag, 0x80 | size)) + length.to_bytes(size) + content


def elements(data: bytes, span: Span) -> Iterator[tuple[int, Span]]:
    """The tag and the content's span of each element that lies in `span`."""
    at, end = span
    while at < end:
        if at + 2 > end:
            raise FrameError("an element's header is cut short")
        tag, length = data[at], data[at + 1]
        at += 2
        if length & 0x80:
            size = length & 0x7F
            if not 1 <= size <= 4:
                raise FrameError("an element has no definite length")
            length = int.from_bytes(data[at : at + size])
            at += size
        if at + length > end:
            raise FrameError("an element is longer than what holds it")
        yield tag, (at, at + length)
        at += length


class Fields:
    """The elements of a sequence, by tag."""

    def __init__(self, data: bytes, span: Span) -> None:
        self._data = data
        self.spans = dict(elements(data, span))

    def span(self, tag: int, name: str) -> Span:
        if tag not in self.spans:
            raise FrameError(f"{name} is missing")
        return self.spans[tag]

    def number(self, tag: int, name: str) -> int:
        start, end = self.span(tag, name)
        if not 1 <= end - start <= 5:
            raise FrameError(f"{name} has {end - start} bytes")
        return int.from_bytes(self._data[start:end])

    def text(self, tag: int, name: str) -> str:
        start, end = self.span(tag, name)
        return self._data[start:end].rstrip(b"\0").decode("latin-1")

    def flag(self, tag: int) -> bool:
        start, end = self.spans.get(tag, (0, 0))
        return any(self._data[start:end])
