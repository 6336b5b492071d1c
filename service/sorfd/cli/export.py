"""`sorfd export`, which writes a backup of a registry."""

from contextlib import closing
from pathlib import Path

import click

from sorfd._errors import SorfdError
from sorfd.cli.output import replacing
from sorfd.runtime.settings import default_registry


@click.command()
@click.option("--registry", envvar="SORFD_REGISTRY", help="As for serve.")
@click.option("-o", "--output", default="-", metavar="FILE", help="By default, standard output.")
def export(registry: str | None, output: str) -> None:
    """Write every map and model to a file that serve --maps restores."""
    from sorfd.registry.database import LONG_PATIENCE, UnavailableError
    from sorfd.registry.declared import write_maps
    from sorfd.registry.store import Store

    location = registry or default_registry()
    if "://" not in location:
        path = Path(location).expanduser()
        if not path.exists():  # Opening it would create an empty registry, and back that up.
            raise SorfdError(f"there is no registry at {location}. Name yours with --registry.")
        if Path(output).exists() and path.samefile(output):
            raise SorfdError("the output is the registry itself. Give it another name.")
    try:
        with closing(Store(location, LONG_PATIENCE)) as store, replacing(output) as file:
            write_maps(store, file)
    except UnavailableError as error:
        raise SorfdError(f"the registry cannot be read ({error}). Check --registry.") from None
