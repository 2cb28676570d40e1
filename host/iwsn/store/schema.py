"""The store's formats, and the way from each to the next.

The files formats/N*.sql lead from format N - 1 to format N, in the order of their names. A new
store goes through all of them, so it is the same as a migrated one. The views are made afresh
from formats/views.sql at each migration.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from iwsn.errors import InputError

FORMAT = 2
# The format of a file that has just been made.
NO_TABLES = 0
_APPLICATION = int.from_bytes(b"iwsn")
_SCRIPTS = files("iwsn.store") / "formats"


def format_of(connection: sqlite3.Connection, path: Path) -> int:
    """Raises InputError unless this iwsn can read the file."""
    application, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION:
        raise InputError(f"{path} is another program's database. Move it away.")
    if version > FORMAT:
        raise InputError(
            f"{path}: format {version} is newer than this iwsn reads ({FORMAT}). Upgrade iwsn."
        )
    return int(version) if tables else NO_TABLES


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Make the store, or bring it to the present format: all of it or nothing."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        # It is read under the lock, since another monitor may have got here first.
        found = format_of(connection, path)
        for number in range(found + 1, FORMAT + 1):
            for statement in _statements(str(number)):
                connection.execute(statement)
        for statement in _statements("views"):
            view = statement.partition("CREATE VIEW ")[2].split()[0]
            connection.execute(f"DROP VIEW IF EXISTS {view}")
            connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {_APPLICATION}")
        connection.execute(f"PRAGMA user_version = {FORMAT}")


def read_as_current(connection: sqlite3.Connection) -> None:
    """Let this connection read an older store as if it were migrated, without writing to it.

    A temporary view hides the table of the same name, and supplies the columns that it lacks.
    """
    with contextlib.closing(sqlite3.connect(":memory:", isolation_level=None)) as model:
        migrate(model, Path())
        for (table,) in model.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            wanted, present = _columns(model, table), _columns(connection, table)
            if wanted.keys() <= present.keys():
                continue
            columns = ", ".join(
                f'"{name}"' if name in present else f'{default} AS "{name}"'
                for name, default in wanted.items()
            )
            source = f"FROM main.{table}" if present else "WHERE 0"
            connection.execute(f"CREATE TEMP VIEW {table} AS SELECT {columns} {source}")
    for statement in _statements("views"):
        connection.execute(statement.replace("CREATE VIEW", "CREATE TEMP VIEW"))


def _columns(connection: sqlite3.Connection, table: str) -> dict[str, str]:
    """Each with its default, as SQL."""
    query = "SELECT name, coalesce(dflt_value, 'NULL') FROM pragma_table_info(?, 'main')"
    return dict(connection.execute(query, [table]).fetchall())


def _statements(prefix: str) -> Iterator[str]:
    """One at a time, because sqlite3's `executescript` would end the transaction."""
    for script in sorted(_SCRIPTS.iterdir(), key=lambda script: script.name):
        if script.name.removesuffix(".sql").partition("-")[0] != prefix:
            continue
        statement = ""
        for line in script.read_text(encoding="utf-8").splitlines(keepends=True):
            statement += line
            if sqlite3.complete_statement(statement):
                yield statement
                statement = ""
