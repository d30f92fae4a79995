"""The cache's file gives back what was put there, or nothing."""

import pickle
import sqlite3
from contextlib import closing

import pytest

from setupsim.engine.database import Database


@pytest.fixture
def file(tmp_path):
    with Database(str(tmp_path / "deep/db")).saving() as saver:
        saver.put("space", {b"name": {"a": (1, b"2")}, b"other": 2})
    return tmp_path / "deep/db"


def test_what_is_saved_is_loaded_and_reading_creates_nothing(file, tmp_path):
    database = Database(str(file))
    assert database.load("space", b"name") == {"a": (1, b"2")} and database.load("elsewhere", b"name") is None
    assert Database(str(tmp_path / "none")).load("space", b"name") is None and not (tmp_path / "none").exists()


def test_a_planted_value_is_not_unpickled(file, monkeypatch):
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.execute("UPDATE entries SET value = ?", [pickle.dumps("planted")])
    monkeypatch.setattr(pickle, "loads", None)
    assert Database(str(file)).load("space", b"name") is None


def test_a_save_that_is_cut_short_changes_nothing(file):
    with pytest.raises(KeyboardInterrupt), Database(str(file)).saving() as saver:
        saver.put("space", {b"other": 3})
        raise KeyboardInterrupt
    assert Database(str(file)).load("space", b"other") == 2


def test_a_damaged_file_is_begun_anew(file):
    file.write_bytes(b"not a database" * 99)
    database = Database(str(file))
    assert database.load("space", b"other") is None
    with pytest.raises(OSError), database.saving():
        pass
    with database.saving() as saver:
        saver.put("space", {b"other": 3})
    assert database.load("space", b"other") == 3
