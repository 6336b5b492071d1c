"""`sorfd evaluate`."""

import json
from contextlib import ExitStack
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from sorfd.cli.options import KERNEL_FIELDS, input_options, kernel_options, take
from sorfd.cli.output import check_distinct, replacing

if TYPE_CHECKING:
    from sorfd import Evaluation, Measurement


def _sizes(text: str) -> list[int]:
    try:
        return [int(each) for each in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            "give whole numbers with commas between, such as 256,1024."
        ) from None


@click.command()
@click.option(
    "--target-rmse", type=float, metavar="E", help="Kernel error to meet. By default 0.01."
)
@click.option("--methods", metavar="LIST", help="By default, all that need no fitting.")
@click.option("--D", "D", type=_sizes, metavar="LIST", help="By default 64,128,...,8192.")
@click.option("--all", "every", is_flag=True, help="List every D, and not one for each method.")
@click.option("--plot", metavar="FILE", help="Draw error against D, as .png, .svg or .pdf.")
@click.option("--save-spec", metavar="FILE", help="Write the recommended map, ready to register.")
@click.option("--max-seconds", type=click.FloatRange(0), help="Refuse longer work. By default 120.")
@kernel_options
@input_options
def evaluate(plot: str | None, save_spec: str | None, every: bool, **given: Any) -> None:
    """Measure each method and D on a sample of a file, and recommend the fastest that is enough.

    INPUT is read as by transform. The exit status is 1 if no map meets a --target-rmse.
    """
    from sorfd.analysis.evaluation import EvaluationOptions, evaluate_survey
    from sorfd.cli.input_file import listed, opened, progress_bar, warn
    from sorfd.cli.plot import plotter
    from sorfd.features.storage.map_files import write_map

    budget = take(given, "max_seconds")
    fields = take(given, "target_rmse", "methods", "D", *KERNEL_FIELDS)
    if fields.get("sigma") == "auto":
        del fields["sigma"]
    if "methods" in fields:
        fields["methods"] = fields["methods"].replace(",", " ").split()
    options = EvaluationOptions.checked(fields)
    options.of_fit().check()
    check_distinct(given["path"], plot, save_spec)
    with ExitStack() as stack:
        draw = plotter(plot) if plot else None
        picture = stack.enter_context(replacing(plot)) if plot else None
        with opened(**given) as file:
            survey = file.survey(options.of_survey())
            found = evaluate_survey(
                survey,
                options,
                progress=lambda specs: progress_bar("Measuring", file.quiet, iterable=specs),
                **budget,
            )
            beside = file.beside_its_map()
        click.echo(f"Columns: {listed(found.columns, survey.sample.shape[1])}")
        click.echo(_recommendation(found))
        warn(found.warnings)
        click.echo(_table(found, every))
        if draw and picture:
            draw(found, picture)
    if found.recommended is None:
        raise SystemExit(1)
    click.echo(f"\nIts spec:\n{json.dumps(found.recommended.to_document() | beside)}")
    if save_spec:
        with replacing(save_spec) as spec_file:
            write_map(found.recommended, spec_file, beside)


def _is_recommended(result: "Measurement", found: "Evaluation") -> bool:
    best = found.recommended
    return best is not None and (best.method, best.D) == (result.method, result.D)


def _recommendation(found: "Evaluation") -> str:
    sigma = f" and sigma {found.sigma:.6g}" if isinstance(found.sigma, float) else ""
    for each in found.results:
        if _is_recommended(each, found):
            return (
                f"Recommended: {each.method} with D={each.D}{sigma}, for an RMSE of "
                f"{each.rmse:.2g} at {each.microseconds_per_row:.2f} us a row"
            )
    return "Recommended: nothing, since no map met the target"


def _table(found: "Evaluation", every: bool) -> str:
    """Unless `every`, just each method's smallest D that is enough, or else its best."""

    def rank(each: "Measurement") -> tuple[float, int]:
        return max(each.rmse, found.target_rmse), each.D

    by_method = groupby(found.results, lambda each: each.method)
    shown = found.results if every else [min(results, key=rank) for _, results in by_method]
    lines = [
        f"\n{found.rows} sampled rows, target RMSE {found.target_rmse:g}",
        f"{'method':<10}{'D':>8}{'features':>10}{'RMSE':>11}{'us a row':>10}",
    ]
    for each in shown:
        mark = "  <- recommended" if _is_recommended(each, found) else ""
        lines.append(
            f"{each.method:<10}{each.D:>8}{each.n_features:>10}{each.rmse:>11.6f}"
            f"{each.microseconds_per_row:>10.2f}{mark}"
        )
    return "\n".join(lines)
