"""The `sorfd` command. Commands import what they need when they run, so `--help` is quick."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from sorfd import SorfdError, __version__
from sorfd._warnings import collecting
from sorfd.cli.drift import drift
from sorfd.cli.evaluate import evaluate
from sorfd.cli.export import export
from sorfd.cli.fit import fit
from sorfd.cli.predict import predict
from sorfd.cli.serve import serve
from sorfd.cli.train import train
from sorfd.cli.transform import transform


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Print each data warning once when the block ends, however many batches have met it."""
    with collecting() as warnings:
        try:
            yield
        finally:
            for text in warnings:
                click.echo(f"Warning: {text}", err=True)


class _Group(click.Group):
    """Prints warnings, and turns the errors that a user can mend into one-line messages."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _printing_warnings():
                return super().invoke(ctx)
        except SorfdError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("out of memory. Use a smaller D or fewer columns.") from None
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}.") from None


@click.group(
    "sorfd",
    cls=_Group,
    commands=[serve, fit, transform, train, predict, evaluate, drift, export],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="sorfd")
def main() -> None:
    """Random features that approximate a kernel, and models on them, served or from files."""
