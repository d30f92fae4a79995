"""pytest loads this for every test suite, so it imports nothing more until the fixture is used."""

from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from setupsim.frontends.pytest.fixture import RacketSetup


@pytest.fixture
def racket_setup(tmp_path_factory: pytest.TempPathFactory) -> "RacketSetup":
    """Provide a sandbox of this test's own, in which to install Racket packages."""
    from setupsim.frontends.pytest.fixture import RacketSetup

    return RacketSetup(Path(tmp_path_factory.mktemp("racket-setup")))
