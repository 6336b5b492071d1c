"""How a request of the Open Inference Protocol frames its body, for maps and for models."""

from sorfd.api.exchange import Exchange
from sorfd.api.negotiation import request_format
from sorfd.formats.base import MalformedError
from sorfd.formats.column_tensors import TEXT
from sorfd.formats.raw import Raw

JSON_BYTES = "inference-header-content-length"


def json_bytes_of(exchange: Exchange) -> int | None:
    """Return the stated length of the request's JSON. 0 means Triton's raw request."""
    stated = exchange.header(JSON_BYTES.encode())
    if stated and not (stated.isdigit() and len(stated) < 19):
        raise MalformedError("Inference-Header-Content-Length is not a length. Give one in bytes.")
    return int(stated) if stated else None


def format_of_raw(exchange: Exchange, dtype: str) -> Raw:
    """Return the format of Triton's raw request.

    The request has `dtype`, which is that of the input, unless it states another.
    """
    content_type = exchange.header(b"content-type")
    if b"dtype" in content_type.lower():
        stated = request_format(content_type)
        if isinstance(stated, Raw):
            return stated
    return Raw({"dtype": dtype})


def column_datatype(kind: str) -> str:
    """Return the datatype of a column's tensor. Numbers keep all their digits until encoded."""
    return "FP64" if kind in ("number", "vector") else TEXT
