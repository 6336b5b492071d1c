"""The log: one JSON object a line, on standard error. No key, query or payload is ever logged."""

import asyncio
import logging
import os
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import orjson

from sorfd.api.observer import BrokenOff

_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z

#: Pipes keep writes of up to 4 KiB whole, so that the lines of workers do not mix.
_LINES_AT_ONCE = 8
_WAIT_SECONDS = 0.02

_waiting: list[bytes] = []


def log(level: str, message: str, **fields: Any) -> None:
    """Write a line at once.

    This bypasses `logging`, which takes as long over a line as the server does over a request.
    """
    _write(_line(level, message, fields))


def log_soon(level: int, message: str, fields: dict[str, Any]) -> None:
    """Queue a line from the event loop, so that lines close together share a system call."""
    if not _waiting:
        asyncio.get_running_loop().call_later(_WAIT_SECONDS, flush)
    _waiting.append(_line("error" if level >= logging.ERROR else "info", message, fields))
    if len(_waiting) == _LINES_AT_ONCE:
        flush()


def _line(level: str, message: str, fields: dict[str, Any]) -> bytes:
    line = {"time": datetime.now(UTC), "level": level, "message": message, **fields}
    return orjson.dumps(line, option=_OPTIONS)


def flush() -> None:
    if _waiting:
        _write(b"".join(_waiting))
    _waiting.clear()


def _write(lines: bytes) -> None:
    with suppress(OSError):  # a full disk or a closed pipe must not fail requests
        os.write(2, lines)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and isinstance(record.exc_info[1], BrokenOff):
            return  # The request has been logged already.
        fields = {"logger": record.name, "request_id": getattr(record, "request_id", None)}
        if record.exc_info:
            fields["exception"] = logging.Formatter().formatException(record.exc_info)
        message = record.getMessage().encode(errors="replace").decode()
        present = {name: value for name, value in fields.items() if value}
        log(record.levelname.lower(), message, **present)


def configure() -> None:
    """Send whatever goes through `logging` or `warnings` to this log."""
    logging.basicConfig(handlers=[_Handler()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for name in ("sorfd", "uvicorn"):
        logging.getLogger(name).setLevel(logging.INFO)
