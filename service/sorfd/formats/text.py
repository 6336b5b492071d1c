"""Text, however it was saved."""

import codecs
import io
import re
from collections import deque
from collections.abc import Iterator
from typing import Self

from sorfd.formats.base import MalformedError
from sorfd.formats.files.batches import ReadOptions

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
#: Marks of the start and the end of a file, which joining files leaves in the middle.
_FILE_MARKS = re.compile(r"(?<![^\r\n])\ufeff+|\x1a+\Z")
_BLOCK = 2**20


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a mark or the zero bytes between ASCII characters say so."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if 0 not in head:
        return None
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 > 2 * min(even, odd) - 1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def as_utf8(body: bytes) -> bytes:
    """A whole body in UTF-8, with no byte-order mark."""
    encoding = wide_encoding(body[:64])
    text = body.decode(encoding, "replace").encode() if encoding else body
    return text.removeprefix(codecs.BOM_UTF8)


def lines_of(stream: io.BufferedReader, options: ReadOptions) -> Iterator[str]:
    """Lines with their endings."""
    for block in blocks_of(stream, options):
        yield from _split(block)


class Lines:
    """Text to be taken by the line or by the block, and put back if need be."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks = blocks
        self._waiting: deque[str] = deque()
        #: Of the next line, from 1.
        self.number = 1

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> str:
        while not self._waiting:
            self._waiting.extend(_split(next(self._blocks)))
        self.number += 1
        return self._waiting.popleft()

    def take_block(self) -> str:
        """Empty at the end. Its taker adds to `number` the lines that it does not put back."""
        block = "".join(self._waiting) + next(self._blocks, "")
        self._waiting.clear()
        return block

    def put_back(self, text: str) -> int:
        """Returns how many lines that is."""
        lines = _split(text)
        self._waiting.extendleft(reversed(lines))
        return len(lines)


def blocks_of(stream: io.BufferedReader, options: ReadOptions) -> Iterator[str]:
    """Whole lines, about a megabyte at a time. Those that are not UTF-8 are read as cp1252."""
    encoding = wide_encoding(stream.peek(1024)[:1024]) or options.encoding or "utf-8"
    try:
        guessed = options.encoding is None and encoding == "utf-8"
        text = io.TextIOWrapper(
            stream, encoding, "surrogateescape" if guessed else "strict", newline=""
        )
    except (LookupError, ValueError):
        raise MalformedError(f"that encoding is not known. {options.cure('encoding')}") from None
    try:
        while block := text.read(_BLOCK):
            rest = text.readline(options.longest_line)
            if "\0" in block or "\0" in rest:
                raise MalformedError(f"this is not a text file. {options.cure('format')}")
            if len(rest) == options.longest_line:
                raise MalformedError(f"a line is over {len(rest)} characters. Write a row a line.")
            block += rest
            if not block.isascii() and _NOT_UTF8.search(block):
                block = "".join(map(_as_cp1252, _split(block)))
                options.note(f"Not being UTF-8, text is read as cp1252. {options.cure('encoding')}")
            if "\ufeff" in block or block.endswith("\x1a"):
                block = _FILE_MARKS.sub("", block)
            yield block
    except UnicodeError:
        raise MalformedError(f"the text is not {encoding}. {options.cure('encoding')}") from None
    finally:
        if not text.closed:
            text.detach()


def _split(text: str) -> list[str]:
    """Unlike `splitlines`, at carriage returns and line feeds only."""
    return io.StringIO(text, newline="").readlines()


def _as_cp1252(line: str) -> str:
    """Digits are the same in every code page, so only names and labels can suffer."""
    if not _NOT_UTF8.search(line):
        return line
    return line.encode(errors="surrogateescape").decode("cp1252", "replace")
