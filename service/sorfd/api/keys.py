"""Bearer keys."""

import hashlib
import hmac
import re
from enum import IntEnum
from pathlib import Path

from sorfd._errors import SorfdError, SpecError
from sorfd.api.problems import Problem
from sorfd.formats.text import as_utf8
from sorfd.runtime.settings import Settings


class Access(IntEnum):
    OPEN = 0  # This is for probes and docs, which also bypass admission.
    USE = 1
    ADMIN = 2


class Keys:
    """The keys that the server accepts.

    They are held as digests, whose equal lengths let a comparison take constant time.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._digests, faults = _read(settings)
        if faults:  # Otherwise a secret that failed to mount would open the server to all.
            raise faults[0]
        self._required = bool(self._digests)

    def __bool__(self) -> bool:
        """Whether requests need a key. That never changes, whatever becomes of the files."""
        return self._required

    def reread(self) -> list[SpecError]:
        """Read the key files again, and return the faults of those that are empty or unreadable.

        Such a file grants nothing any more.
        """
        self._digests, faults = _read(self._settings)
        return faults

    def check(self, authorization: bytes, needed: Access) -> None:
        """Raise a 401 or 403 unless the Authorization header grants the `needed` access."""
        if not self._required:
            return
        scheme, _, key = authorization.partition(b" ")
        given = _digest(key.strip())
        granted = (level * hmac.compare_digest(given, known) for known, level in self._digests)
        access = max(granted, default=0)
        if scheme.lower() != b"bearer" or not access:
            fault = "the key is not known" if key else "there is no key"
            challenge = {"www-authenticate": "Bearer"}
            raise Problem(
                401, f"{fault}. Send a valid one as Authorization: Bearer KEY.", challenge
            )
        if access < needed:
            raise Problem(
                403, "this key may only use maps and models. Send one of SORFD_ADMIN_KEYS."
            )


def _read(settings: Settings) -> tuple[list[tuple[bytes, Access]], list[SpecError]]:
    """Return each key's digest with the access it grants, and the faults of the key files."""
    sources = [
        (Access.USE, settings.api_keys, settings.api_keys_file),
        (Access.ADMIN, settings.admin_keys, settings.admin_keys_file),
    ]
    digests = []
    faults = []
    for access, listed, path in sources:
        keys = _split(listed.encode(errors="replace"))
        if path:
            try:
                keys += _keys_in(path)
            except SpecError as fault:
                faults.append(fault)
        digests += [(_digest(key), access) for key in keys]
    return digests, faults


def _keys_in(path: str) -> list[bytes]:
    try:
        text = as_utf8(Path(path).read_bytes())
    except OSError as error:
        raise SpecError(f"{path} cannot be read ({error.strerror}). Check the file.") from None
    except (SorfdError, UnicodeError):
        raise SpecError(f"{path} is not text. Write one key a line, in UTF-8.") from None
    keys = _split(re.sub(rb"(?m)^\s*#.*", b"", text))
    if not keys:
        raise SpecError(f"{path} holds no key. Write one a line.")
    return keys


def _split(text: bytes) -> list[bytes]:
    return text.replace(b",", b" ").split()


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
