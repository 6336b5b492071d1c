"""Text, however it was saved."""

import codecs
import io
import re
from collections.abc import Iterator

from sorfd.formats.base import MalformedError
from sorfd.formats.table import ReadOptions

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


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
    """Lines with their endings. Those that are not UTF-8 are read as Windows-1252."""
    encoding = wide_encoding(stream.peek(1024)[:1024]) or options.encoding or "utf-8"
    try:
        guessed = options.encoding is None and encoding == "utf-8"
        text = io.TextIOWrapper(
            stream, encoding, "surrogateescape" if guessed else "strict", newline=""
        )
    except (LookupError, ValueError):
        raise MalformedError(f"that encoding is not known. {options.cure('encoding')}") from None
    try:
        while line := text.readline(options.longest_line):
            if len(line) == options.longest_line:
                raise MalformedError(f"a line is over {len(line)} characters. Write a row a line.")
            if "\0" in line:
                raise MalformedError(f"this is not a text file. {options.cure('format')}")
            if not line.isascii() and _NOT_UTF8.search(line):
                # Digits are the same in every code page, so only names and labels can suffer.
                line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                options.note(f"Not being UTF-8, text is read as cp1252. {options.cure('encoding')}")
            yield line.lstrip("\ufeff").rstrip("\x1a")  # marks of the start and end of a file
    except UnicodeError:
        raise MalformedError(f"the text is not {encoding}. {options.cure('encoding')}") from None
    finally:
        if not text.closed:
            text.detach()
