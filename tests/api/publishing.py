"""Small trained models, and putting them on a server."""

import warnings
from functools import cache

import numpy as np

import sorfd
from tests.mixed import json_rows, sales

TABLE = sales(150).drop(columns=["value", "grade"])
ROWS = json_rows(TABLE)
VECTORS = np.random.default_rng(0).standard_normal((120, 4), np.float32)


@cache
def of_table(target="value", seed=0, without=()):
    """A model of `value`, a number, or of `grade`, a text."""
    columns = [name for name in TABLE if name not in without]
    with warnings.catch_warnings(action="ignore", category=sorfd.DataWarning):
        return sorfd.train(sales(150), target=target, columns=columns, D=16, seed=seed)


@cache
def of_vectors(labels=None, seed=0):
    """A model of `VECTORS`, which predicts these labels or else a number."""
    if labels is None:
        return sorfd.train(VECTORS, VECTORS[:, 0] * VECTORS[:, 1], D=16, seed=seed)
    ranks = VECTORS[:, 0].argsort().argsort() * len(labels) // len(VECTORS)
    y = [labels[rank] for rank in ranks]
    with warnings.catch_warnings(action="ignore", category=sorfd.DataWarning):
        return sorfd.train(VECTORS, y, task="classification", D=16, seed=seed)


def publish(http, name, model, **options):
    return http.post(f"/v1/models/{name}/versions", content=model.__sorfd_file__(), params=options)


def published(http, name, *models):
    """Publish the models in turn, so that the first is live, and return the path of their name."""
    for model in models:
        publish(http, name, model).raise_for_status()
    return f"/v1/models/{name}"
