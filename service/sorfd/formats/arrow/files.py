"""Arrow IPC files and streams, Feather among them, read a record batch at a time."""

from collections.abc import Iterator
from typing import Any

from sorfd.engine.arrays import slices
from sorfd.formats.arrow.bodies import check_cell_count, pyarrow, record_batches, well_formed
from sorfd.formats.arrow.sizes import inflation
from sorfd.formats.files.batches import Batch, ReadOptions, rows_per_batch
from sorfd.formats.files.selection import Selection
from sorfd.formats.files.source import Source
from sorfd.inputs.tables.arrow import column_of_arrow, declared_index
from sorfd.inputs.tables.table import Table


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    pa, start = pyarrow(), 1
    file = pa.PythonFile(_Unclosed(source.seekable()), "r")
    with well_formed():
        source.check_inflation(inflation(pa, file), file.size())
        schema, batches = record_batches(file)
        chosen = Selection(schema.names, len(schema), options, declared_index(schema))
        for whole in batches:
            whole.validate(full=True)
            width = whole.nbytes // max(1, 4 * len(whole))
            for part in slices(len(whole), rows_per_batch(width)):
                yield as_batch(whole[part].columns, chosen, start + part.start)
            start += len(whole)


def as_batch(table: Any, chosen: Selection, first: int, unit: str = "row") -> Batch:
    """`table` gives a column for each of the chosen positions."""
    inputs = [table[at] for at in chosen.inputs]
    lines = range(first, first + len(inputs[0]))
    check_cell_count(inputs, 8 * sum(column.get_total_buffer_size() for column in inputs) + 2**24)
    columns = list(map(column_of_arrow, inputs))
    kept = {name: table[at] for name, at in chosen.kept.items()}
    return chosen.batch(Table(chosen.names, columns), kept, lines, unit)


class _Unclosed:
    """pyarrow closes a file that it is done with, but the source may be read again."""

    def __init__(self, file: Any) -> None:
        self.read, self.seek, self.tell, self.closed = file.read, file.seek, file.tell, False

    def close(self) -> None:
        self.closed = True
