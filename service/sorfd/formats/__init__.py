"""Bytes to arrays and back, with a module or a folder for each format. This package is internal.

`bodies` lists the formats of HTTP bodies, and `files.catalog` those of the command line.
"""
