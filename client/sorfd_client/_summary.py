"""Pickles made by version 1.1 look here for the summary's classes."""

from sorfd_client._library.sets.summary import Drift, Summary

__all__ = ["Drift", "Summary"]
