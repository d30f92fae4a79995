"""The check's verdicts on real bytecode, without a planner."""

import os
import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from setupsim.core.boundary import Boundary, CompileLimits
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.model.installation import Installation
from setupsim.model.probe import probe
from setupsim.steps.compile.staleness.checker import StalenessChecker
from setupsim.steps.compile.staleness.verdicts import State
from tests.support.command import cli
from tests.support.trees import make

IMPORTS = {"a": "", "b": "a", "c": "a", "d": "bc", "e": ""}
HARMS = {
    "edit": lambda top, name: make(top, {f"{name}.rkt": (top / f"{name}.rkt").read_text() + " "}),
    "cut": lambda top, name: os.truncate(top / f"compiled/{name}_rkt.zo", 99),
    "no bytecode": lambda top, name: (top / f"compiled/{name}_rkt.zo").unlink(),
    "no record": lambda top, name: (top / f"compiled/{name}_rkt.dep").unlink(),
    "swap": lambda top, name: shutil.copy(top / "compiled/spare_rkt.zo", top / f"compiled/{name}_rkt.zo"),
}


@pytest.fixture
def verdicts(small, tmp_path):
    """Gives a function that harms a pristine build, and judges it with no cache."""
    top, cache = tmp_path / "modules", Cache()
    for name, imports in (IMPORTS | {"spare": ""}).items():
        required = " ".join(f'"{used}.rkt"' for used in imports)
        make(top, {f"{name}.rkt": f"(module {name} '#%kernel (#%require {required}))"})
    assert cli("make", *small.where, top).status == 0
    shutil.copytree(top, tmp_path / "pristine")
    racket = probe(Disk(cache), str(small.racket))

    def check(harms, closed=()):
        shutil.rmtree(top)
        shutil.copytree(tmp_path / "pristine", top)
        for name, harm in harms.items():
            HARMS[harm](top, name)
        boundary = Boundary(dict.fromkeys(closed, False))
        limits = CompileLimits(boundary, boundary, anywhere=True, stage=None, elsewhere=(), trusting=False)
        checker = StalenessChecker(Installation.of(Disk(Cache()), racket), limits)
        for name in IMPORTS:
            checker.check(str(top / f"{name}.rkt"))
        return {name: checker.verdicts[str(top / f"{name}.rkt")] for name in IMPORTS}

    return check


def reached(name):
    return {below for used in IMPORTS[name] for below in (used, *reached(used))}


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.dictionaries(st.sampled_from(list(IMPORTS)), st.sampled_from(list(HARMS)), max_size=3))
def test_what_is_harmed_is_stale_and_what_imports_that_may_be(verdicts, harms):
    for name, verdict in verdicts(harms).items():
        if name in harms or reached(name) & harms.keys():
            assert verdict.state == (State.STALE if name in harms else State.MAYBE)
        else:
            assert not verdict.is_out_of_date


def test_what_may_not_be_compiled_is_held(verdicts, tmp_path):
    found = verdicts({"a": "swap", "e": "no record"}, closed=[str(tmp_path)])
    assert {verdict.state for verdict in found.values()} == {State.HELD}
    assert found["d"].misleads and not found["e"].misleads
