"""The one spelling of a category's level, however a value was typed or saved."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence, Set
from datetime import date, timedelta
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np

from sorfd.inputs.limits import LONGEST_LEVEL
from sorfd.inputs.spellings import iso_text, read_iso
from sorfd.inputs.tables.cells import BOOLEAN_WORDS, NUMERAL, Numeral, is_missing, is_real
from sorfd.inputs.tables.columns import Unusable

_WHOLE = re.compile(r"([-+]?[0-9]+)(?:\.0*)?")
#: These are no single values, or their text does not say what they are.
_NO_LEVELS = (Mapping, Sequence, Set, np.ndarray, complex, timedelta, np.timedelta64, Unusable)


def level_of(value: Any) -> str | None:
    """Return the value's level, an empty text if it is missing, or None if it can be no level."""
    if isinstance(value, Numeral) and value.has_decimal_comma:
        return level_of(value.value)
    if isinstance(value, str):
        return level_in_text(value)
    if is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, _NO_LEVELS):
        return None
    if isinstance(value, Integral):
        return str(int(value)) if int(value).bit_length() < 3 * LONGEST_LEVEL else None
    if is_real(value) and not isinstance(value, Decimal):
        return _level_of_float(float(value))
    if isinstance(value, date | np.datetime64):
        return iso_text(value)
    return level_in_text(str(value))


def level_in_text(text: str) -> str:
    """Remove spaces from its ends, compose its accents, and respell a number, boolean or time."""
    text = text.strip()
    if len(text) > 2 * LONGEST_LEVEL:  # No map has it, so it is not worth the work.
        return text
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    if NUMERAL.fullmatch(text) and 0 < abs(float(text)) < math.inf:
        return _level_of_float(float(text))
    if text.lower() in BOOLEAN_WORDS:
        return text.lower()
    if moment := read_iso(text):
        return iso_text(moment)
    return unicodedata.normalize("NFC", text)


def _level_of_float(value: float) -> str:
    if value.is_integer() and abs(value) < 1e22:
        return str(int(value))
    # A float32 is written as it would be in a file, so 0.1 is one level in both precisions.
    if abs(value) < 1e38 and float(np.float32(value)) == value:
        return repr(float(str(np.float32(value))))
    return repr(value)
