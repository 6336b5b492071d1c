"""The library's own files for tables and summaries, which need only numpy and narwhals.

In a checkout the files are links into `service/`. `hatch_build.py` copies them into a package.
"""
