"""Pickles made by version 1.1 look here for what is now in `sorfd.features.sets.summary`."""

from sorfd import __getattr__ as __getattr__
