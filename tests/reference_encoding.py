"""The encoding as docs/recipe.md defines it, in plain Python. It imports nothing from sorfd."""

import bisect
import hashlib
import math
import struct
import unicodedata
from datetime import UTC, datetime, timedelta

PERIODS = {"day": 86_400e6, "week": 604_800e6, "year": 31_556_952e6}


def encode(inputs, row):
    """Return the inputs of one row, which is a dict of JSON values."""
    encoders = {"number": number, "category": category, "time": time, "vector": vector}
    values = []
    for column in inputs:
        own, is_missing = encoders[column["kind"]](column, row[column["name"]])
        values += own + [float(is_missing)] * column.get("missing", False)
    return values


def rounded(column, x):
    if column.get("precision", "float32") == "float64":
        return x
    return struct.unpack("f", struct.pack("f", x))[0]


def squash(x, center, scale):
    z = min(max((x - center) / scale, -(2.0**30)), 2.0**30)
    return z / math.sqrt(1 + z * z / 9)


def number(column, value):
    knots = [rounded(column, knot) for knot in column.get("knots", [])]
    if value is None:
        return [0.0] * (2 if knots else 1), True
    x = rounded(column, float(value))
    values = [squash(x, rounded(column, column["center"]), column["scale"])]
    heights = [3 * rank - 1.5 for rank in column.get("ranks", [])]
    if not knots:
        return values, False
    if x <= knots[0] or x >= knots[-1]:
        return [*values, heights[0 if x <= knots[0] else -1]], False
    i = bisect.bisect_right(knots, x) - 1
    share = (x - knots[i]) / (knots[i + 1] - knots[i])
    return [*values, heights[i] + share * (heights[i + 1] - heights[i])], False


def category(column, value):
    levels = column["levels"]
    rare = column.get("rare", [])
    values = [0.0] * (len(levels) + bool(rare))
    if value is None and column.get("missing"):
        return values, True
    is_whole = isinstance(value, float) and value.is_integer()
    text = unicodedata.normalize("NFC", str(int(value) if is_whole else value).strip())
    alike = [level for level in levels + rare if level.casefold() == text.casefold()]
    level = alike[0] if len(alike) == 1 else text
    if value is not None and level in levels:
        values[levels.index(level)] = 1.0
    elif rare:
        values[-1] = 1.0
    return values, value is None


def wave(turns):
    k = round(2 * turns)
    angle = (2 * turns - k) * math.pi
    sine = cosine = 1.0
    for n in range(10, 0, -1):
        sine = 1 - sine * (angle * angle) / (2 * n * (2 * n + 1))
        cosine = 1 - cosine * (angle * angle) / (2 * n * (2 * n - 1))
    sign = -1 if k % 2 else 1
    return [sign * angle * sine, sign * cosine]


def time(column, value):
    if value is None:
        return [0.0] * (1 + 2 * len(column["cycles"])), True
    moment = datetime.fromisoformat(value)
    epoch = datetime(1970, 1, 1, tzinfo=UTC if column["zone"] else None)
    x = float((moment - epoch) // timedelta(microseconds=1))
    values = [squash(x, column["center"] * 1e6, column["scale"] * 1e6)]
    for cycle in column["cycles"]:
        values += wave(x / PERIODS[cycle])
    return values, False


def vector(column, value):
    cells = value or [None] * column["width"]
    values = [
        0.0 if x is None else (rounded(column, x) - rounded(column, center)) / column["scale"]
        for x, center in zip(cells, column["center"], strict=True)
    ]
    return values, None in cells


def fingerprint(document):
    """Return the fingerprint of a spec that has `inputs`, one sigma and the Gaussian kernel."""

    def in_hex(value):
        if isinstance(value, list):
            return " ".join(map(in_hex, value))
        return value.encode().hex() if isinstance(value, str) else struct.pack(">d", value).hex()

    fields = {
        name: document[name] for name in ["D", "d", "dtype", "kernel", "method", "seed", "version"]
    }
    fields["sigma"] = in_hex(document["sigma"])
    fields["columns"] = ",".join(map(in_hex, document["columns"]))
    fields["inputs"] = ";".join(
        ",".join(f"{name}:{in_hex(column[name])}" for name in sorted(column))
        for column in document["inputs"]
    )
    text = "".join(f"{name}={fields[name]}\n" for name in sorted(fields))
    return hashlib.sha256(text.encode()).hexdigest()[:32]
