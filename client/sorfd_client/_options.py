"""Collect the options that a caller gave to `register`, `fit` or `evaluate`.

To add an option, name it in the method's signature and docstring in both clients. The method
passes on its `locals()`, so nothing else lists the options.
"""

from typing import Any


class _Unset:
    def __repr__(self) -> str:
        return "UNSET"


#: The default of each field of `register`. None cannot serve, since None clears a spec's field.
UNSET: Any = _Unset()

_NOT_OPTIONS = {"self", "name", "spec", "X", "other_options"}


def given_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the named options that are not `UNSET`, and everything in `other_options`.

    Args:
        arguments: The method's `locals()`, taken before the method assigns any variable.
    """
    options = {
        name: value
        for name, value in arguments.items()
        if name not in _NOT_OPTIONS and value is not UNSET
    }
    options.update(arguments["other_options"])
    return options
