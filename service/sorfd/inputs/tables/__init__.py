"""From any container of rows to named, typed columns, and from those to a matrix.

The SDK ships this very folder, as `sorfd_client._library.tables`, so that both packages follow one
rule. Its modules may therefore import only numpy, narwhals and each other. They reach `_errors`
and `_warnings` by relative imports, which find the modules of whichever package they are in.
"""
