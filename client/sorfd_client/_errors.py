"""What the SDK raises. The message is the server's, where there is one.

ClientError
├── InputError          the rows or the spec cannot be used
├── AuthError           the key is missing, unknown or not an admin's
├── NotFoundError       no map has the name
├── ConflictError       the name is taken by another spec
├── MapChangedError     the name no longer means the handle's map
├── TooLargeError       the request is over a limit, and cannot be split
└── UnavailableError    the server stayed unreachable or busy through every retry
"""

import re
from contextlib import suppress
from typing import Any

import httpx


class ClientError(Exception):
    """`status` and `request_id` come with the server's answer; `row` and `column` count from 0."""

    def __init__(self, message: str, problem: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        problem = problem or {}
        self.status: int | None = problem.get("status")
        self.request_id: str | None = problem.get("request_id")
        self.row: int | None = problem.get("row")
        self.column: int | None = problem.get("column")


class InputError(ClientError, ValueError):
    """The rows or the spec cannot be used."""


class AuthError(ClientError):
    """The key is missing, unknown or not an admin's."""


class NotFoundError(ClientError):
    """No map has the name."""


class ConflictError(ClientError):
    """The name is taken by another spec."""


class MapChangedError(ClientError):
    """The name no longer means the handle's map."""


class TooLargeError(ClientError):
    """The request is over a limit, and cannot be split."""


class UnavailableError(ClientError):
    """The server stayed unreachable or busy through every retry."""


class DataWarning(UserWarning):
    """The call has succeeded, but its result is unlikely to be what was meant."""


def input_error(reason: str, row: int | None = None, column: int | None = None) -> InputError:
    """Worded as the server's are."""
    known = {axis: at for axis, at in (("row", row), ("column", column)) if at is not None}
    place = ", ".join(f"{axis} {at}" for axis, at in known.items())
    return InputError(f"{place}: {reason}" if place else reason, known)


def quoted(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= 40 else text[:40] + "...")


RETRIED = (408, 429, 502, 503, 504)

_BY_STATUS: dict[int, type[ClientError]] = {
    **dict.fromkeys((400, 422), InputError),
    **dict.fromkeys((401, 403), AuthError),
    404: NotFoundError,
    409: ConflictError,
    412: MapChangedError,
    413: TooLargeError,
    **dict.fromkeys(RETRIED, UnavailableError),
}


def error_for(response: httpx.Response) -> ClientError:
    status, problem = response.status_code, {}
    with suppress(ValueError, TypeError):  # a proxy's own page
        problem = dict(response.json())
    message = (
        problem.get("detail") or f"HTTP {status}, not from sorfd. Check the URL and any proxy."
    )
    return _BY_STATUS.get(status, ClientError)(str(message), problem | {"status": status})


def renumbered(error: ClientError, first: int) -> ClientError:
    """Make an error about rows that start at `first` name the row of the whole."""
    if error.row is not None:
        error.row += first
        error.args = (re.sub(r"^row \d+", f"row {error.row}", str(error)),)
    return error
