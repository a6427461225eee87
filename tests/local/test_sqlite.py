import contextlib
import sqlite3

import pytest

from shelfcast.local.sqlite import CONNECT_ARGS


def test_nobody_writes_between_the_read_and_the_write_of_a_savepoint(tmp_path):
    with (
        contextlib.closing(sqlite3.connect(tmp_path / "db", **CONNECT_ARGS)) as backfill,
        contextlib.closing(sqlite3.connect(tmp_path / "db", timeout=0, isolation_level=None)) as scheduler,
    ):
        scheduler.executescript("pragma journal_mode=wal; create table runs (id)")
        backfill.cursor().execute("SAVEPOINT one").execute("select * from runs").fetchall()
        with pytest.raises(sqlite3.OperationalError, match="locked"):
            scheduler.execute("insert into runs values (1)")
        backfill.cursor().execute("insert into runs values (2)").execute("RELEASE one")
        backfill.commit()
        assert scheduler.execute("select * from runs").fetchall() == [(2,)]
