"""How many bytes Arrow IPC data will inflate to.

A compressed buffer states its own size, which pyarrow allocates unchecked and does not report. So
this module reads the flatbuffers of the metadata by itself.
"""

import struct
from collections.abc import Iterator
from typing import Any

FILE_MAGIC = b"ARROW1"

# Fields' numbers in Arrow's File.fbs and Message.fbs.
_FOOTER_BLOCKS = (2, 3)
_MESSAGE_HEADER = 2
_DICTIONARY_DATA = 1
_BATCH_BUFFERS = 2
_BATCH_COMPRESSION = 3


def inflated_bytes(pa: Any, file: Any) -> int:
    """Return the bytes that a stream's or file's compressed buffers become.

    `file` is a pyarrow file.
    """
    total = 0
    for message in _messages(pa, file):
        if message.type not in ("record batch", "dictionary"):
            continue
        metadata = message.metadata.to_pybytes()
        batch = _field(metadata, _follow(metadata, 0), _MESSAGE_HEADER)
        if message.type == "dictionary":
            batch = _field(metadata, batch, _DICTIONARY_DATA)
        if _field(metadata, batch, _BATCH_COMPRESSION) or b"experimental_compression" in metadata:
            buffers = _field(metadata, batch, _BATCH_BUFFERS)
            for offset, length in _vector(metadata, buffers, "<qq"):
                if length >= 8:  # A compressed buffer starts with its inflated size.
                    total += max(0, struct.unpack_from("<q", message.body, offset)[0])
    return total


def _messages(pa: Any, file: Any) -> Iterator[Any]:
    """Yield the messages of a stream in order, or those that a file's footer lists."""
    file.seek(0)
    if file.read(6) != FILE_MAGIC:
        file.seek(0)
        yield from pa.ipc.MessageReader.open_stream(file)
        return
    # A file ends with its footer, four bytes for the footer's size, and the six of FILE_MAGIC.
    file.seek(file.size() - 10)
    size = min(int.from_bytes(file.read(4), "little"), file.size() - 10)
    file.seek(file.size() - 10 - size)
    footer = file.read(size)
    total = 0
    for field in _FOOTER_BLOCKS:
        blocks = _field(footer, _follow(footer, 0), field)
        for offset, metadata_size, body in _vector(footer, blocks, "<qi4xq"):
            total += metadata_size + body
            if min(offset, metadata_size - 1, body) < 0 or total > file.size():
                raise ValueError("its blocks overlap")
            file.seek(offset)
            yield pa.ipc.read_message(file.read_buffer(metadata_size + body))


def _follow(buffer: bytes, at: int) -> int:
    """Return the position that the relative offset at `buffer[at]` points to."""
    return at + int(struct.unpack_from("<I", buffer, at)[0])


def _field(buffer: bytes, table: int, number: int) -> int:
    """Return the position that a flatbuffer table's field points to, or 0 if it is absent."""
    fields = table - struct.unpack_from("<i", buffer, table)[0]
    at = 4 + 2 * number
    if at >= struct.unpack_from("<H", buffer, fields)[0]:
        return 0
    offset = struct.unpack_from("<H", buffer, fields + at)[0]
    return _follow(buffer, table + offset) if offset else 0


def _vector(buffer: bytes, at: int, layout: str) -> Iterator[tuple[int, ...]]:
    """Unpack the structs of the vector at `buffer[at]`. There are none if `at` is 0."""
    size = struct.calcsize(layout) * struct.unpack_from("<I", buffer, at)[0] if at else 0
    return struct.iter_unpack(layout, buffer[at + 4 : at + 4 + size])
