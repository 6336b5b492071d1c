"""A seeded table that has every kind of column, with holes."""

import numpy as np
import pandas as pd


def mixed_table(n=300, seed=0):
    random = np.random.default_rng(seed)
    minutes = random.integers(0, 2 * 365 * 1440, n)
    table = pd.DataFrame(
        {
            "price": random.lognormal(3, 1, n).round(2),
            "rooms": random.integers(1, 6, n),
            "lift": random.random(n) < 0.3,
            "town": random.choice(["Köln", "Bonn", "NA", 'a, "b"', "=1+1"], n).astype(object),
            "sold": pd.Timestamp("2021-01-01") + pd.to_timedelta(minutes, "m"),
            "photo": random.standard_normal((n, 3)).round(4).tolist(),
        }
    )
    table.loc[3::17, "price"] = np.nan
    table.loc[5::23, "town"] = None
    table.loc[7::29, "sold"] = pd.NaT
    table.loc[1, "town"] = "Ulm"
    return table


def json_rows(table):
    """The rows as dicts of JSON values, with times in ISO 8601 and None for a hole."""

    def plain(value):
        if not isinstance(value, list) and pd.isna(value):
            return None
        return value.isoformat() if isinstance(value, pd.Timestamp) else value

    return [{name: plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def sales(n=600, seed=0):
    """Add two targets to that table: a curved `value` with noise of deviation 1, and a `grade`.

    Neither depends on `lift` or on `photo`.
    """
    table = mixed_table(n, seed)
    noise = np.random.default_rng([seed, 1]).standard_normal(n)
    in_bonn = (table["town"] == "Bonn").to_numpy()
    curve = 4 * np.sin(2 * np.log(table["price"].fillna(20)))
    table["value"] = 50 + curve + 2 * table["rooms"] * in_bonn + noise
    table["grade"] = np.array(["low", "mid", "top"])[np.digitize(table["value"], [49, 53])]
    return table
