"""For generated packages and edits, the plan names exactly what the run changes."""

import os
import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from setupsim.core.notation.writer import write
from tests.conftest import Installation, Sandbox
from tests.support.trees import package

FILES = st.sampled_from(["a.1", "b.1", "B.1", "é c.5", "tree.d"])
FIELDS = [f"{verb}-{noun}" for verb in ("copy", "move") for noun in ("foreign-libs", "shared-files", "man-pages")]
NAMES = st.sampled_from(["p", "q", "q/sub"])


def declare(sources, name, fields, launchers, version):
    text = "".join(f"(define {field} '{write(tuple(files))})" for field, files in fields.items())
    text += f"(define racket-launcher-names '{write(tuple(launchers))})"
    text += f"(define racket-launcher-flags '{write(((version,),) * len(launchers))})"
    files = {file + "/inner" * file.endswith(".d"): name + version for files in fields.values() for file in files}
    package(sources / name, text, files)


def remove(sources, name, file):
    path = sources / name / file
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def mistype(sources, name):
    package(sources / name, "(define")


edits = st.one_of(
    st.tuples(
        st.just(declare),
        NAMES,
        st.dictionaries(st.sampled_from(FIELDS), st.lists(FILES, max_size=2), max_size=3),
        st.lists(st.sampled_from(["tool", "Tool", "x y"]), max_size=2),
        st.sampled_from("12"),
    ),
    st.tuples(st.just(remove), NAMES, FILES),
    st.tuples(st.just(mistype), NAMES),
)
flags = st.sampled_from([(), (), ("p",), ("--overwrite",), ("-x",), ("--tidy", "q")])


@pytest.mark.parametrize("kind", ["installation", "x86_64-linux", "win32\\x86_64"])
def test_plan_equals_run(kind, request, tmp_path, monkeypatch):
    root = request.getfixturevalue("small").root if kind == "installation" else None
    monkeypatch.setenv("PLTADDONDIR", str(tmp_path / "world/home/addon"))

    @settings(max_examples=5 if os.name == "nt" else 10 if root else 20, suppress_health_check=list(HealthCheck))
    @given(st.lists(st.tuples(st.lists(edits, min_size=1, max_size=3), flags), min_size=1, max_size=4))
    def check(history):
        world = tmp_path / "world"
        shutil.rmtree(world, ignore_errors=True)
        sources = [package(world / "sources" / name) for name in "pq"]
        target = Installation(root, world / "home") if root else Sandbox(world, "--no-racket", "--platform", kind)
        if root:
            target.link(*sources)
        for changes, chosen in history:
            for change, *arguments in changes:
                change(world / "sources", *arguments)
            target.run_as_planned(world, "-nDK", "--avoid-main", *chosen)

    check()
