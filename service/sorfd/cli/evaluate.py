"""`sorfd evaluate`, which compares methods and sizes on a sample of a file."""

import json
from contextlib import ExitStack
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from sorfd.cli.options import KERNEL_FIELDS, input_options, kernel_options, pop_options
from sorfd.cli.output import check_distinct, replacing

if TYPE_CHECKING:
    from sorfd import Evaluation, Measurement


def _parse_sizes(text: str) -> list[int]:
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
@click.option("--D", "D", type=_parse_sizes, metavar="LIST", help="By default 64,128,...,8192.")
@click.option("--all", "list_all", is_flag=True, help="List every D, and not one for each method.")
@click.option("--plot", metavar="FILE", help="Draw error against D, as .png, .svg or .pdf.")
@click.option("--save-spec", metavar="FILE", help="Write the recommended map, ready to register.")
@click.option("--max-seconds", type=click.FloatRange(0), help="Refuse longer work. By default 120.")
@kernel_options
@input_options
def evaluate(plot: str | None, save_spec: str | None, list_all: bool, **given: Any) -> None:
    """Measure each method and D on a sample of a file, and recommend the fastest that is enough.

    INPUT is read as by transform. The exit status is 1 if no map meets a --target-rmse.
    """
    from sorfd.analysis.evaluation import EvaluationOptions, evaluate_survey
    from sorfd.cli.input_file import describe_inputs, open_input, progress_bar, warn
    from sorfd.cli.plot import plotter
    from sorfd.features.storage.map_files import write_map

    budget = pop_options(given, "max_seconds")
    fields = pop_options(given, "target_rmse", "methods", "D", *KERNEL_FIELDS)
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
        with open_input(**given) as file:
            survey = file.survey(options.of_survey())
            evaluation = evaluate_survey(
                survey,
                options,
                progress=lambda specs: progress_bar("Measuring", file.quiet, iterable=specs),
                **budget,
            )
            extra_fields = file.extra_map_fields()
        click.echo(f"Columns: {describe_inputs(evaluation.columns, survey.sample.shape[1])}")
        click.echo(_recommendation(evaluation))
        warn(map(file.in_own_terms, evaluation.warnings))
        click.echo(_table(evaluation, list_all))
        if draw and picture:
            draw(evaluation, picture)
    if evaluation.recommended is None:
        raise SystemExit(1)
    click.echo(f"\nIts spec:\n{json.dumps(evaluation.recommended.to_document() | extra_fields)}")
    if save_spec:
        with replacing(save_spec) as spec_file:
            write_map(evaluation.recommended, spec_file, extra_fields)


def _is_recommended(result: "Measurement", evaluation: "Evaluation") -> bool:
    best = evaluation.recommended
    return best is not None and (best.method, best.D) == (result.method, result.D)


def _recommendation(evaluation: "Evaluation") -> str:
    sigma = f" and sigma {evaluation.sigma:.6g}" if isinstance(evaluation.sigma, float) else ""
    for result in evaluation.results:
        if _is_recommended(result, evaluation):
            return (
                f"Recommended: {result.method} with D={result.D}{sigma}, for an RMSE of "
                f"{result.rmse:.2g} at {result.microseconds_per_row:.2f} us a row"
            )
    return "Recommended: nothing, since no map met the target"


def _table(evaluation: "Evaluation", list_all: bool) -> str:
    """Return the results as a table.

    Without `list_all`, a method has one line: its smallest D that is enough, or else its best D.
    """

    def rank(result: "Measurement") -> tuple[float, int]:
        return max(result.rmse, evaluation.target_rmse), result.D

    by_method = groupby(evaluation.results, lambda result: result.method)
    shown = evaluation.results if list_all else [min(results, key=rank) for _, results in by_method]
    lines = [
        f"\n{evaluation.rows} sampled rows, target RMSE {evaluation.target_rmse:g}",
        f"{'method':<10}{'D':>8}{'features':>10}{'RMSE':>11}{'us a row':>10}",
    ]
    for result in shown:
        mark = "  <- recommended" if _is_recommended(result, evaluation) else ""
        lines.append(
            f"{result.method:<10}{result.D:>8}{result.n_features:>10}{result.rmse:>11.6f}"
            f"{result.microseconds_per_row:>10.2f}{mark}"
        )
    return "\n".join(lines)
