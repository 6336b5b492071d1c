"""`sorfd train`: its options, and what it writes. `training_file` reads the rows."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from sorfd.cli.options import (
    column_options,
    format_options,
    input_argument,
    kind_option,
    pop_options,
)
from sorfd.cli.output import check_distinct, replacing


@click.command()
@click.option(
    "--target", required=True, metavar="COLUMN", help="What to predict, by name or position."
)
@click.option("-o", "--output", required=True, metavar="MODEL", help="The file to write, or -.")
@click.option(
    "--plot",
    metavar="FILE",
    help="Draw which columns matter and the held-out predictions, as .png, .svg or .pdf.",
)
@click.option(
    "--task", metavar="NAME", help="classification or regression. By default, as the target looks."
)
@click.option(
    "--D", "D", type=int, metavar="N", help="Frequencies. By default, more for more rows."
)
@click.option("--method", metavar="NAME", help="sorf2 (default), or another of those of fit.")
@click.option(
    "--kernel", metavar="NAME", help="matern (default), gaussian, rational_quadratic or laplacian."
)
@click.option("--seed", type=int, help="Picks the map and the held-out rows. By default 0.")
@kind_option("number, category, time or vector, in place of a guess.")
@input_argument
@column_options(
    keep="Ids and other columns that are no inputs.",
    drop_missing="Skip rows whose target is missing, and count them.",
)
@format_options
def train(output: str, plot: str | None, drop_missing: bool, **given: Any) -> None:
    """Learn to predict one column of a file from the others, and print how well that does.

    INPUT is read as by transform, twice, and may have categories, times and missing values. MODEL
    is a safetensors file, for predict or for sorfd.Model.load.

    \b
      sorfd train houses.csv --target price -o price.safetensors --keep id --plot price.png
    """
    from sorfd.analysis.modelling.options import TrainOptions
    from sorfd.cli.input_file import open_input, say, warn
    from sorfd.cli.plot import picture_format
    from sorfd.cli.training_file import TrainingFile

    fields = pop_options(given, "task", "D", "method", "kernel", "seed", "kinds")
    options = TrainOptions.checked(fields)
    check_distinct(given["path"], output, plot)
    format = picture_format(plot) if plot else None
    with ExitStack() as stack:
        picture = stack.enter_context(replacing(plot)) if plot else None
        # The model is in its place before anything else can fail.
        with replacing(output) as model_file, open_input(**given) as file:
            examples = TrainingFile(file, drop_missing)
            trained = examples.train(options)
            model_file.write(trained.model.__sorfd_file__())
        report = examples.in_own_terms(trained.model.report)
        if picture and format:
            from sorfd.cli.model_plot import draw

            draw(trained, report, picture, format)
    click.echo(report.model_copy(update={"warnings": ()}), err=_is_standard_output(output))
    warn(report.warnings)
    if not file.quiet:
        say(f"Wrote the model {trained.model.fingerprint}.")


def _is_standard_output(name: str) -> bool:
    """Return whether the name is `-`, or a path such as /dev/stdout."""
    with suppress(OSError):
        return name == "-" or os.path.samestat(Path(name).stat(), os.fstat(sys.stdout.fileno()))
    return False
