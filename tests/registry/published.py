"""Small models, and a short way to publish them."""

import math
from functools import cache

import sorfd
from sorfd.models.parts import Parts
from tests.mixed import sales


@cache
def model_file(seed=0, columns=("price", "rooms"), target="value"):
    table = sales(100)
    model = sorfd.train(table, target=target, columns=list(columns), D=16, seed=seed)
    return model.__sorfd_file__()


def publish(store, name, data, live=False, force=False, max_maps=99, max_bytes=math.inf):
    return store.publish(name, Parts.from_file(data), data, live, force, max_maps, max_bytes)


def contents(store):
    """Return each model's live number and its files by number, as the database has them."""
    store.sync()
    return {
        name: (entry.live, {n: store.model_file(each) for n, each in entry.versions.items()})
        for name, entry in store.models.items()
    }
