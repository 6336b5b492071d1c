"""One JSON object a line, on standard error. No key, query or payload is ever logged."""

import logging
import os
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import orjson

_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z


def log(level: str, message: str, **fields: Any) -> None:
    """Bypasses `logging`, which takes as long over a line as the server does over a request."""
    line = {"time": datetime.now(UTC), "level": level, "message": message, **fields}
    with suppress(OSError):  # a full disk or a closed pipe must not fail requests
        os.write(2, orjson.dumps(line, option=_OPTIONS))


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = {"logger": record.name, "request_id": getattr(record, "request_id", None)}
        if record.exc_info:
            fields["exception"] = logging.Formatter().formatException(record.exc_info)
        message = record.getMessage().encode(errors="replace").decode()
        log(record.levelname.lower(), message, **{k: v for k, v in fields.items() if v})


def configure() -> None:
    logging.basicConfig(handlers=[_Handler()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for name in ("sorfd", "uvicorn"):
        logging.getLogger(name).setLevel(logging.INFO)
