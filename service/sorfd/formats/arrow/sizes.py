"""What Arrow IPC data will inflate to. A compressed buffer names its own size, which pyarrow
allocates unchecked and does not tell, so the metadata's flatbuffers are read here."""

import struct
from collections.abc import Iterator
from typing import Any

FILE_MAGIC = b"ARROW1"

# Fields' numbers in Arrow's File.fbs and Message.fbs.
_FOOTER_BLOCKS = (2, 3)
_MESSAGE_HEADER, _DICTIONARY_DATA, _BATCH_BUFFERS, _BATCH_COMPRESSION = 2, 1, 2, 3


def inflation(pa: Any, file: Any) -> int:
    """The bytes that the compressed buffers of a stream or file become. `file` is pyarrow's."""
    total = 0
    for message in _messages(pa, file):
        if message.type not in ("record batch", "dictionary"):
            continue
        metadata = message.metadata.to_pybytes()
        batch = _field(metadata, _follow(metadata, 0), _MESSAGE_HEADER)
        if message.type == "dictionary":
            batch = _field(metadata, batch, _DICTIONARY_DATA)
        if _field(metadata, batch, _BATCH_COMPRESSION) or b"experimental_compression" in metadata:
            for offset, length in _vector(metadata, _field(metadata, batch, _BATCH_BUFFERS), "<qq"):
                if length >= 8:
                    total += max(0, struct.unpack_from("<q", message.body, offset)[0])
    return total


def _messages(pa: Any, file: Any) -> Iterator[Any]:
    file.seek(0)
    if file.read(6) != FILE_MAGIC:
        file.seek(0)
        yield from pa.ipc.MessageReader.open_stream(file)
        return
    file.seek(file.size() - 10)
    size = min(int.from_bytes(file.read(4), "little"), file.size() - 10)
    file.seek(file.size() - 10 - size)
    footer, total = file.read(size), 0
    for field in _FOOTER_BLOCKS:
        for offset, head, body in _vector(
            footer, _field(footer, _follow(footer, 0), field), "<qi4xq"
        ):
            total += head + body
            if min(offset, head - 1, body) < 0 or total > file.size():
                raise ValueError("its blocks overlap")
            file.seek(offset)
            yield pa.ipc.read_message(file.read_buffer(head + body))


def _follow(buffer: bytes, at: int) -> int:
    return at + int(struct.unpack_from("<I", buffer, at)[0])


def _field(buffer: bytes, table: int, number: int) -> int:
    """Where the table or vector lies that a table's field points to, or 0 if it is absent."""
    fields, at = table - struct.unpack_from("<i", buffer, table)[0], 4 + 2 * number
    if at >= struct.unpack_from("<H", buffer, fields)[0]:
        return 0
    offset = struct.unpack_from("<H", buffer, fields + at)[0]
    return _follow(buffer, table + offset) if offset else 0


def _vector(buffer: bytes, at: int, layout: str) -> Iterator[tuple[int, ...]]:
    size = struct.calcsize(layout) * struct.unpack_from("<I", buffer, at)[0] if at else 0
    return struct.iter_unpack(layout, buffer[at + 4 : at + 4 + size])
