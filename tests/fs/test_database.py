"""The cache's file gives back what was put there, or nothing."""

import pickle
import sqlite3
from contextlib import closing, suppress

import pytest

from setupsim.fs.database import Database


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
    with database.saving() as saver:
        saver.put("space", {b"other": 3})
    assert database.load("space", b"other") == 3


def test_a_folder_in_its_place_is_replaced(file):
    file.unlink()
    (file / "inner").mkdir(parents=True)
    with Database(str(file)).saving() as saver:
        saver.put("space", {b"other": 3})
    assert Database(str(file)).load("space", b"other") == 3


def test_no_changed_bit_gives_a_wrong_value_or_outlasts_two_saves(file):
    whole = file.read_bytes()
    for index in [index for index, byte in enumerate(whole) if byte][::3]:
        file.write_bytes(whole[:index] + bytes([whole[index] ^ (1 << index % 8)]) + whole[index + 1 :])
        for _ in range(2):
            database = Database(str(file))
            assert database.load("space", b"other") in (None, 2, 3)
            with suppress(OSError), database.saving() as saver:
                saver.keep_names("space", lambda name: name.startswith(b"o"))
                saver.put("space", {b"other": 3})
        assert Database(str(file)).load("space", b"other") == 3, index
