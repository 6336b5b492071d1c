"""Arrow IPC files and streams, Feather among them, read a record batch at a time."""

from collections.abc import Iterator
from typing import Any

from sorfd.engine.arrays import slices
from sorfd.formats.arrow.bodies import check_cell_count, pyarrow, record_batches, well_formed
from sorfd.formats.arrow.sizes import inflated_bytes
from sorfd.formats.files.batches import Batch, ReadOptions, rows_per_batch
from sorfd.formats.files.selection import Selection
from sorfd.formats.files.source import Source
from sorfd.inputs.tables.arrow import column_of_arrow, declared_index
from sorfd.inputs.tables.table import Table


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    pa = pyarrow()
    first_row = 1
    file = pa.PythonFile(_Unclosed(source.seekable()), "r")
    with well_formed():
        source.check_inflation(inflated_bytes(pa, file), file.size())
        schema, batches = record_batches(file)
        selection = Selection(schema.names, len(schema), options, declared_index(schema))
        for whole in batches:
            whole.validate(full=True)
            width = whole.nbytes // max(1, 4 * len(whole))
            for part in slices(len(whole), rows_per_batch(width)):
                yield as_batch(whole[part].columns, selection, first_row + part.start)
            first_row += len(whole)


def as_batch(table: Any, selection: Selection, first: int, unit: str = "row") -> Batch:
    """Make a batch whose rows are numbered from `first`.

    `table[position]` must give an Arrow column for each position in the selection.
    """
    inputs = [table[at] for at in selection.inputs]
    lines = range(first, first + len(inputs[0]))
    stored_bytes = sum(column.get_total_buffer_size() for column in inputs)
    check_cell_count(inputs, 8 * stored_bytes + 2**24)
    columns = list(map(column_of_arrow, inputs))
    kept = {name: table[at] for name, at in selection.kept.items()}
    return selection.batch(Table(selection.names, columns), kept, lines, unit)


class _Unclosed:
    """Keeps a file open when pyarrow closes it, because the source may be read again."""

    def __init__(self, file: Any) -> None:
        self.read = file.read
        self.seek = file.seek
        self.tell = file.tell
        self.closed = False

    def close(self) -> None:
        self.closed = True
