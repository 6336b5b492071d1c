"""Bytes to arrays and back, one module a format. Internal.

`bodies` lists the formats of HTTP, and `files` those of the command line.
"""
