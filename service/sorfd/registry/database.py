"""A connection to SQLite or PostgreSQL. The two take the same SQL."""

import re
import socket
import sqlite3
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

from sorfd._errors import SorfdError, SpecError, extra

T = TypeVar("T")

TIMEOUT_SECONDS = 3
_MILLISECONDS = 1000 * TIMEOUT_SECONDS
#: A statement that is not answered by then has a stalled connection, or the server would say so.
_STALL_SECONDS = TIMEOUT_SECONDS + 1
#: How long SQLite itself waits for another process to let go of the file.
_SQLITE_WAIT_MILLISECONDS = 1000

#: Seconds between two tries for a lock.
RETRY_SECONDS = 0.02
#: The patience of a start or an export, which may have to sit out another replica's restore.
LONG_PATIENCE = 600


class UnavailableError(SorfdError):
    """The database cannot be reached, or cannot do as it is asked."""


class LockedError(UnavailableError):
    """The database is up, but another writer holds its lock."""

    def __init__(self, message: str = "it is busy with another change.") -> None:
        super().__init__(message)


class Database(ABC):
    """A connection that opens on first use, and again after any failure.

    Only one thread may use it at a time.
    """

    #: The driver's base exception.
    error: type[Exception]
    #: SQL for the bytes of a row's `document`, as cheaply as this database can count them.
    document_bytes: str

    def __init__(self, patience: float) -> None:
        """`patience` is how many seconds to wait for a lock before raising LockedError."""
        self._patience = patience
        self._connection: Any = None
        #: When the database last answered, by `time.monotonic`. Any thread may read it.
        self.answered_at = 0.0

    @abstractmethod
    def connect(self) -> Any:
        """Return a connection that commits each statement outside `transaction`."""

    @abstractmethod
    def begin(self) -> None:
        """Begin a transaction that excludes every other writer, or raise LockedError at once.

        It works even before there are tables.
        """

    @abstractmethod
    def has_table(self, name: str) -> bool: ...

    def translate(self, sql: str) -> str:
        """Return the SQL with the placeholders that the driver takes."""
        return sql

    def deadline(self) -> AbstractContextManager[None]:
        """Return a context in which a statement fails instead of waiting for ever."""
        return nullcontext()

    def means_locked(self, error: Exception) -> bool:
        """Return whether the driver's error says that another writer holds the lock."""
        return False

    def run(self, sql: str, *values: object) -> list[Any]:
        """Run one statement and return its rows, waiting for a lock if need be."""
        return self._retry_while_locked(lambda: self._run_once(sql, *values))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit the block's statements together, or roll them back if the block raises.

        PostgreSQL ends a transaction that idles for TIMEOUT_SECONDS, so compute beforehand.
        """
        self._retry_while_locked(self.begin)
        try:
            yield
            self.run("COMMIT")
        except BaseException:
            self._roll_back()
            raise

    def close(self) -> None:
        connection = self._connection
        self._connection = None
        with suppress(self.error):
            if connection:
                connection.close()

    def _roll_back(self) -> None:
        try:
            if self._connection:
                self._run_once("ROLLBACK")
        except Exception:  # Closing rolls back too, and the caller has the error that matters.
            self.close()

    def _retry_while_locked(self, attempt: Callable[[], T]) -> T:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                return attempt()
            except LockedError:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(RETRY_SECONDS)

    def _run_once(self, sql: str, *values: object) -> list[Any]:
        try:
            self._connection = self._connection or self.connect()
            with self.deadline():
                cursor = self._connection.execute(self.translate(sql), values)
                rows = list(cursor.fetchall()) if cursor.description else []
        except (self.error, OSError) as error:
            if self.means_locked(error):
                self.answered_at = time.monotonic()
                raise LockedError from None
            self.close()
            raise UnavailableError(" ".join(str(error).split())) from None
        self.answered_at = time.monotonic()
        return rows


class Sqlite(Database):
    error = sqlite3.Error
    # `length` would count characters, and `octet_length` is known only from version 3.43.
    document_bytes = (
        "octet_length(document)"
        if sqlite3.sqlite_version_info >= (3, 43)
        else "length(CAST(document AS BLOB))"
    )

    def __init__(self, path: Path, patience: float) -> None:
        super().__init__(patience)
        self.path = path

    def connect(self) -> Any:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        seconds = _SQLITE_WAIT_MILLISECONDS / 1000
        connection = sqlite3.connect(
            self.path, timeout=seconds, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA synchronous = EXTRA")  # a commit outlives a power cut
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def begin(self) -> None:
        self._run_once("PRAGMA busy_timeout = 0")
        try:
            self._run_once("BEGIN IMMEDIATE")
        finally:
            if self._connection:
                self._run_once(f"PRAGMA busy_timeout = {_SQLITE_WAIT_MILLISECONDS}")

    def has_table(self, name: str) -> bool:
        return bool(self.run("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def means_locked(self, error: Exception) -> bool:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        return primary_code == sqlite3.SQLITE_BUSY


class Postgres(Database):
    # `length` would fetch and inflate every value, to count its characters.
    document_bytes = "octet_length(document)"

    def __init__(self, url: str, patience: float) -> None:
        super().__init__(patience)
        with extra("postgres", "A PostgreSQL registry"):
            import psycopg
        self.error = psycopg.Error
        defaults: dict[str, Any] = {
            "connect_timeout": TIMEOUT_SECONDS,
            "tcp_user_timeout": _MILLISECONDS,
            "client_encoding": "utf8",  # or a database in SQL_ASCII would give bytes for text
        }
        # libpq has no `password_file` parameter, so it is taken out of the URL and read here.
        given = re.search(r"[?&]password_file=([^&]*)&?", url)
        if given:
            defaults["password"] = Path(unquote(given[1])).read_text().strip("\r\n")
            url = (url[: given.start() + 1] + url[given.end() :]).rstrip("?&")
        try:
            self._settings: dict[str, Any] = defaults | psycopg.conninfo.conninfo_to_dict(url)
        except psycopg.Error:  # its message would repeat the password
            raise SpecError(
                "registry: the URL is malformed. Write postgresql://user:password@host/database, "
                "with special characters percent-encoded."
            ) from None

    def connect(self) -> Any:
        import psycopg

        # Prepared statements would not survive a pooler in transaction mode.
        return psycopg.connect(autocommit=True, prepare_threshold=None, **self._settings)

    def begin(self) -> None:
        try:
            self._run_once("BEGIN ISOLATION LEVEL READ COMMITTED")
            self._run_once(f"SET LOCAL statement_timeout = {_MILLISECONDS}")
            self._run_once(f"SET LOCAL idle_in_transaction_session_timeout = {_MILLISECONDS}")
            answer = self._run_once(f"SELECT pg_try_advisory_xact_lock({int.from_bytes(b'sorfd')})")
            if not answer[0][0]:
                raise LockedError
        except BaseException:
            self._roll_back()
            raise

    def has_table(self, name: str) -> bool:
        # Unlike to_regclass, this sees a table that was created while we waited for the lock.
        query = "SELECT 1 FROM pg_class WHERE relname = ? AND pg_table_is_visible(oid)"
        return bool(self.run(query, name))

    def translate(self, sql: str) -> str:
        return sql.replace("?", "%s")

    @contextmanager
    def deadline(self) -> Iterator[None]:
        """Cut the socket if a statement stalls.

        libpq has no timeout for an answer, and a stalled proxy keeps TCP itself alive.
        """

        def cut() -> None:
            with suppress(OSError):
                duplicate.shutdown(socket.SHUT_RDWR)

        with socket.socket(fileno=socket.dup(self._connection.fileno())) as duplicate:
            timer = threading.Timer(_STALL_SECONDS, cut)
            timer.daemon = True
            timer.start()
            try:
                yield
            finally:
                timer.cancel()


def database_at(location: str, patience: float = TIMEOUT_SECONDS) -> Database:
    """Return the database at a SQLite path or a PostgreSQL URL, without connecting yet."""
    if location.startswith(("postgresql://", "postgres://")):
        return Postgres(location, patience)
    path = location.removeprefix("sqlite:///")
    if "://" in path or path == ":memory:":
        raise SpecError("registry: give the path of a SQLite file, or a postgresql:// URL.")
    return Sqlite(Path(path).expanduser(), patience)
