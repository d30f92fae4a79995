"""The cache and state folders are where the platform has them."""

import pytest
from platformdirs import user_cache_dir, user_state_dir

from setupsim.fs.user_folders import user_cache_folder, user_state_folder


@pytest.mark.parametrize("folder", [None, "", "own", "own/"])
def test_they_are_those_of_platformdirs(tmp_path, monkeypatch, folder):
    for variable in ("XDG_CACHE_HOME", "XDG_STATE_HOME") if folder is not None else ():
        monkeypatch.setenv(variable, folder and f"{tmp_path}/{folder}")
    assert user_cache_folder() == user_cache_dir("setupsim", appauthor=False)
    assert user_state_folder() == user_state_dir("setupsim", appauthor=False)
