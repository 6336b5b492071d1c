"""`sorfd evaluate`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sorfd._errors import SpecError
from sorfd.cli.options import KERNEL_FIELDS, input_options, kernel_options, take
from sorfd.cli.output import replacing

if TYPE_CHECKING:
    from sorfd import Evaluation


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
@click.option("--methods", metavar="LIST", help="By default, all that fit the kernel.")
@click.option("--D", "D", type=_sizes, metavar="LIST", help="By default 64,128,...,8192.")
@click.option("--plot", metavar="FILE", help="Draw error against D, as .png, .svg or .pdf.")
@click.option("--save-spec", metavar="FILE", help="Write the recommended map, ready to register.")
@click.option("--max-seconds", type=click.FloatRange(0), help="Refuse longer work. By default 120.")
@kernel_options
@input_options
def evaluate(plot: str | None, save_spec: str | None, **given: Any) -> None:
    """Measure each method and D on a sample of a file, and recommend the fastest that is enough.

    INPUT is read as by transform. The exit status is 1 if no map meets a --target-rmse.
    """
    import sorfd
    from sorfd.cli.input_file import opened, progress_bar, say
    from sorfd.cli.plot import plotter
    from sorfd.features.evaluation import EvaluationOptions

    budget = take(given, "max_seconds")
    fields = take(given, "target_rmse", "methods", "D", *KERNEL_FIELDS)
    if fields.get("sigma") == "auto":
        del fields["sigma"]
    if "methods" in fields:
        fields["methods"] = fields["methods"].replace(",", " ").split()
    seed = EvaluationOptions.checked(fields).seed
    if Path(given["path"]).resolve() in [Path(p).resolve() for p in (plot, save_spec) if p]:
        raise SpecError("the input would be overwritten. Give the output another name.")
    with ExitStack() as stack:
        draw = plotter(plot) if plot else None
        picture = stack.enter_context(replacing(plot)) if plot else None
        with opened(**given) as file:
            found = sorfd.evaluate(
                file.sample(seed),
                progress=lambda specs: progress_bar("Measuring", file.quiet, iterable=specs),
                **fields | budget,
            )
        click.echo(_table(found))
        for warning in found.warnings:
            say(f"Warning: {warning}")
        if draw and picture:
            draw(found, picture)
    if found.recommended is None:
        raise SystemExit(1)
    document = json.dumps(found.recommended.to_document())
    click.echo(f"\nRecommended:\n{document}")
    if save_spec:
        with replacing(save_spec) as spec_file:
            spec_file.write(document.encode() + b"\n")


def _table(found: "Evaluation") -> str:
    chosen = found.recommended and (found.recommended.method, found.recommended.D)
    sigma = f", sigma {found.sigma:.6g}" if isinstance(found.sigma, float) else ""
    lines = [
        f"{found.rows} sampled rows{sigma}, target RMSE {found.target_rmse:g}\n",
        f"{'method':<10}{'D':>8}{'features':>10}{'RMSE':>11}{'us a row':>10}",
    ]
    lines += [
        f"{each.method:<10}{each.D:>8}{each.n_features:>10}{each.rmse:>11.6f}"
        f"{each.microseconds_per_row:>10.2f}"
        + "  <- recommended"
        * ((each.method, each.D) == chosen)
        for each in found.results
    ]
    return "\n".join(lines)
