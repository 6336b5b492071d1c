"""Send rows of any number in parts that each fit a request, whatever the route."""

from collections.abc import Callable
from typing import Any

from sorfd_client._arrays import Rows, rows_that_fit
from sorfd_client._errors import ClientError, TooLargeError, renumber_row
from sorfd_client._exchange import Plan, Session
from sorfd_client._server import size_limits

#: A function that is called with the rows done so far and the rows in all.
Progress = Callable[[int, int], object]


def send_in_parts(
    session: Session,
    rows: Rows,
    answer_bytes_per_row: int,
    send: Callable[[slice], Plan[Any]],
    progress: Progress | None = None,
) -> Plan[None]:
    """Call `send` with consecutive slices of the rows, each of which fits the limits."""
    body_limit, answer_limit = yield from size_limits(session)
    most_rows = max(1, answer_limit // answer_bytes_per_row)
    total = rows.shape[0]
    done = 0
    while done < total:
        count = min(most_rows, rows_that_fit(rows, done, body_limit), total - done)
        try:
            yield from send(slice(done, done + count))
        except ClientError as error:
            if not isinstance(error, TooLargeError) or count == 1:
                raise renumber_row(error, done) from error.__cause__
            most_rows = count // 2  # A proxy, or a limit on memory or time, is stricter.
            continue
        done += count
        if progress:
            progress(done, total)
