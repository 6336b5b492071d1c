from functools import partial
from pathlib import Path

import click

from benchmarks import models
from benchmarks.models import accuracy, serving, speed, training

PARTS = {
    "tables": accuracy.on_tables,
    "images": accuracy.on_images,
    "predict": speed.against_peers,
    "serve": serving.against_transform_and_mlserver,
    "train": training.against_the_products,
    "large": training.from_large_files,
}


@click.command(help=models.__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--mlserver", "peer", type=click.Path(exists=True, path_type=Path), help="Its program."
)
@click.option("--turns", default=7, show_default=True, help="Of each load in the part serve.")
def main(folder: Path, parts: tuple[str, ...], peer: Path | None, turns: int) -> None:
    runs = PARTS | {"serve": partial(PARTS["serve"], peer=peer, turns=turns)}
    for name in parts or PARTS:
        runs[name](folder)


main()
