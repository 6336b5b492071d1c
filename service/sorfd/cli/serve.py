"""`sorfd serve`, whose options are the fields of `Settings`."""

from dataclasses import Field, fields
from typing import Any

import click

from sorfd._errors import SpecError, in_bytes
from sorfd.runtime.settings import Settings

_METAVARS = {"port": "PORT", "count": "N", "bytes": "SIZE", "seconds": "SECONDS", "file": "FILE"}


def option_for(setting: Field[Any]) -> click.Option:
    """Return the command-line option for a field of `Settings`."""
    kind = setting.metadata["kind"]
    name = setting.name.replace("_", "-")
    default = setting.default
    shown = in_bytes(default) if kind == "bytes" else default  # type: ignore[arg-type]
    return click.Option(
        [f"--{name}/--no-{name}" if kind == "flag" else f"--{name}"],
        default=None,
        metavar=_METAVARS.get(kind),
        help=setting.metadata["help"] + (f" [default: {shown}]" if default else ""),
    )


@click.command(params=[option_for(setting) for setting in fields(Settings)])
def serve(**given: Any) -> None:
    """Serve maps over HTTP.

    Every option is also a variable: --max-body-bytes is SORFD_MAX_BODY_BYTES. Give keys as
    variables or files, since other users of a machine can read its command lines.
    """
    try:
        settings = Settings.from_environment(**given)
    except SpecError as error:
        raise click.UsageError(str(error)) from None

    from sorfd.server.launch import run

    run(settings)
