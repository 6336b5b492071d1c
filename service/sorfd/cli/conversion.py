"""The work of `sorfd transform`: batches of rows in, batches of features out."""

import gzip
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any, cast

from sorfd._errors import SpecError
from sorfd.cli.input_file import InputFile, say
from sorfd.cli.output import replacing
from sorfd.features.arrays import slices
from sorfd.features.bandwidth import estimate_sigma
from sorfd.features.feature_map import FeatureMap
from sorfd.features.spec import MapSpec
from sorfd.formats.files import WRITERS, Writer, format_named_by
from sorfd.formats.table import Batch, located
from sorfd.registry.declared import read_json

#: Features computed at once.
_CHUNK = 2**21


def writer_for(output: str, format: str | None, keeping: bool) -> Writer:
    name = (format or ("csv" if output == "-" else format_named_by(output))).lower()
    if name not in WRITERS:
        raise SpecError(
            f"the output's format is not known. End its name in .{', .'.join(WRITERS)}, "
            "or give one of those as --output-format."
        )
    if name == "npy" and keeping:
        raise SpecError(
            "an npy file has no room for --keep. Write .parquet or .csv, or use --columns."
        )
    if output.lower().endswith(".gz") and name not in ("csv", "tsv"):
        raise SpecError("binary features hardly compress. Leave .gz off the output's name.")
    return WRITERS[name]


class Conversion:
    def __init__(
        self,
        file: InputFile,
        spec_path: Path | None,
        fields: dict[str, Any],
        packed: bool,
        threads: int | None,
    ) -> None:
        self.file, self.fields, self.packed, self.threads = file, fields, packed, threads
        self.spec = MapSpec.from_document(read_json(spec_path)) if spec_path else None
        if self.spec:
            file.expect_width(self.spec.d)
        self.rows = 0

    def run(self, write: Writer, output: str, save_spec: str | None) -> None:
        with ExitStack() as stack:
            spec_file = stack.enter_context(replacing(save_spec)) if save_spec else None
            target = stack.enter_context(replacing(output))
            if output.lower().endswith(".gz"):
                target = cast(IO[bytes], stack.enter_context(gzip.GzipFile("", "wb", 1, target)))
            if self.fields.get("sigma") == "auto":
                self._estimate_sigma()
            batches = self.file.batches("Transforming")
            first = next(batches)
            spec = self.spec or MapSpec(d=first.rows.shape[1], **self.fields)
            write(
                self._features(FeatureMap(spec), chain([first], batches)), target, self.file.options
            )
            if spec_file:
                spec_file.write(json.dumps(spec.to_document(), indent=2).encode() + b"\n")
        if not self.file.quiet:
            say(f"Wrote {self.rows:,} rows with the map {spec.fingerprint}.")

    def _estimate_sigma(self) -> None:
        trial = MapSpec(**self.fields | {"d": 1, "sigma": 1})  # faults show before the file is read
        self.file.source.keep()
        sigma = estimate_sigma(self.file.sample(trial.seed), kernel=trial.kernel, seed=trial.seed)
        self.fields["sigma"] = sigma
        say(f"Estimated --sigma {sigma!r}. Use the same for every file that one model will see.")

    def _features(self, feature_map: FeatureMap, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            for part in slices(max(1, len(batch.lines)), _CHUNK // feature_map.n_features):
                lines = batch.lines[part]
                with located(lines, batch.unit, batch.labels):
                    rows = feature_map.transform(
                        batch.rows[part], None, self.threads, packed=self.packed
                    )
                self.rows += len(lines)
                kept = {name: column[part] for name, column in batch.kept.items()}
                yield replace(batch, rows=rows, kept=kept, lines=lines)
