"""Faults and overload, on loopback."""
