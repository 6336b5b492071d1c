"""The library's own files for tables and summaries, which need only numpy and narwhals.

In a checkout they are links into `service/`. `hatch_build.py` puts the files into a package.
"""
