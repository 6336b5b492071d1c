from pathlib import Path

import click

from benchmarks import models
from benchmarks.models import accuracy, speed, training

PARTS = {
    "tables": accuracy.on_tables,
    "images": accuracy.on_images,
    "predict": speed.against_peers,
    "train": training.against_the_products,
    "large": training.from_large_files,
}


@click.command(help=models.__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(folder: Path, parts: tuple[str, ...]) -> None:
    for name in parts or PARTS:
        PARTS[name](folder)


main()
