"""How a server stops long work on a thread, which nothing can interrupt from outside.

Long loops call `checkpoint` between their steps. It does nothing unless the work runs under
`supervised`, so a program that calls the library never notices it.
"""

from collections.abc import Callable
from contextvars import ContextVar, copy_context
from typing import TypeVar

T = TypeVar("T")

#: Is told the nanoseconds that the next stage should take, and raises if the work must stop.
Supervisor = Callable[[float], None]

_SUPERVISOR: ContextVar[Supervisor | None] = ContextVar("sorfd.supervisor", default=None)


def checkpoint(expected: float = 0) -> None:
    """Raise the supervisor's error, if there is a supervisor and it wants the work to stop.

    A stage whose cost depends on the rows' values passes the `expected` nanoseconds as soon as it
    knows them, so that it can be refused before it begins.
    """
    if supervisor := _SUPERVISOR.get():
        supervisor(expected)


def supervised(supervisor: Supervisor, work: Callable[[], T]) -> T:
    """Do `work`, and call `supervisor` at each of its checkpoints."""
    token = _SUPERVISOR.set(supervisor)
    try:
        return work()
    finally:
        _SUPERVISOR.reset(token)


def in_this_context(work: Callable[[T], None]) -> Callable[[T], None]:
    """Wrap `work` so that it keeps this thread's supervisor on any thread that it is handed to."""
    context = copy_context()
    return lambda argument: context.copy().run(work, argument)
