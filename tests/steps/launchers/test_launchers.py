import subprocess
from contextlib import closing

import pytest

from setupsim.core.effects import MakeLauncher
from setupsim.core.notation.writer import write
from setupsim.racket.start import Start
from setupsim.racket.worker import Worker
from setupsim.steps.launchers.execution import make_launcher
from setupsim.steps.launchers.sites import file_name
from tests.support.command import needs_unix
from tests.support.installations import original
from tests.support.trees import launched, package, stamps

FLAGS = "-nDiIK", "--avoid-main"
NASTY = "a'b\"c $(touch x) `touch x` \\ *\n;é%"


def launcher(directory, name="tool", flags=("-l-", "p"), family="racket", files=None):
    fields = f"(define {family}-launcher-names '({write(name)})) (define {family}-launcher-flags '({write(flags)}))"
    return package(directory, fields, files)


@pytest.mark.parametrize("family", ["racket", "gracket"])
def test_names_flags_and_paths_stay_text(new_installation, tmp_path, family):
    racket = new_installation('r $HOME `x` "q" \'é')
    racket.link(launcher(tmp_path / "p", "$(touch y)'", (NASTY, ""), family))
    racket.run(*FLAGS)
    script = racket.user / "bin/$(touch-y)'"
    executable = racket.root / ("bin/racket" if family == "racket" else "lib/gracket")
    assert launched(script, NASTY) == [str(executable), "-N", str(script), NASTY, "", NASTY]
    assert not (tmp_path / "x").exists() and not (tmp_path / "y").exists()


@needs_unix("paths with slashes")
def test_a_desktop_entry_quotes_its_paths(sandbox):
    entry = "\ufeff[Desktop Entry]\r\nExec=x %f\r\nName=X\r\n"
    launcher(sandbox.sources / "p", "a$b%c", family="gracket", files={"a$b%c.desktop": entry})
    sandbox.run()
    text = (sandbox.user / "share/applications/a$b%c.desktop").read_text()
    assert text == f'[Desktop Entry]\nName=X\nExec="{sandbox.user}/bin/a\\\\$b%%c" %f\n'


@pytest.mark.parametrize("name", ["../x", "/x", "sub/x", ".."])
def test_a_name_cannot_leave_bin(sandbox, name):
    launcher(sandbox.sources / "p", name)
    assert "p/info.rkt:2:0: error" in sandbox.fail()
    assert not (sandbox.user / "x").exists() and not (sandbox.user / "bin").exists()


def test_lists_that_are_not_parallel(sandbox):
    package(
        sandbox.sources / "p",
        """(define racket-launcher-names '("a" "b")) (define racket-launcher-libraries '("a.rkt"))""",
    )
    assert "racket-launcher-names has 2 names but racket-launcher-libraries has 1 file" in sandbox.fail()


def test_a_right_launcher_is_left_untouched_and_a_wrong_one_is_repaired(small, tmp_path):
    small.link(launcher(tmp_path / "p"))
    small.run(*FLAGS)
    before = stamps(tmp_path)
    small.run(*FLAGS)
    assert stamps(tmp_path) == before
    (small.user / "bin/tool").chmod(0o644)
    assert small.run_as_planned(tmp_path, *FLAGS).pending == ["launcher:tool"]


def test_renaming_to_the_same_file_keeps_it(small, tmp_path):
    small.link(launcher(tmp_path / "p", "My Tool"))
    small.run(*FLAGS)
    launcher(tmp_path / "p", "my-tool")
    assert small.run_as_planned(tmp_path, *FLAGS).paths("deletes") == set()
    assert "My Tool" not in (small.user / "lib/launchers.rktd").read_text()


def test_a_relative_installation_can_be_moved_and_linked_to(core, tmp_path):
    core.configure(absolute=False)
    core.run("-nDiIK")
    core.root.rename(tmp_path / "else where")
    (tmp_path / "raco").symlink_to("else where/bin/raco")
    done = subprocess.run([tmp_path / "raco", "help"], cwd="/", env={"HOME": tmp_path}, capture_output=True, text=True)
    assert done.returncode == 0 and "Usage: raco" in done.stderr + done.stdout


def test_the_driver_for_native_launchers(small, tmp_path):
    """Here Racket's library makes a script, where on Windows it would make an executable."""
    job = MakeLauncher(
        str(tmp_path / "bin/made"), "racket", "made", ("-e", "(display 42)"), str(tmp_path / "x"), "user", False
    )
    with closing(Worker(Start((str(small.racket),)))) as worker:
        make_launcher(worker, job)
    assert subprocess.check_output([job.path]) == b"42"


def test_a_second_variant_makes_the_same_launchers_as_the_first(core, tmp_path):
    """The plain executable becomes the other variant's, as its marker says."""
    suffix = {"cs": "cs", "3m": "bc"}[original().variant]
    core.link(launcher(tmp_path / "p"))
    core.run(*FLAGS)
    real = core.racket.rename(core.racket.with_name("racket" + suffix))
    core.racket.write_bytes(b"bINARy tYPe:ez" + (b"i3" if suffix == "cs" else b"is"))
    core.where = "--racket", real
    core.run_as_planned(tmp_path, *FLAGS)
    assert [launched(core.user / "bin" / name)[0] for name in ("tool", "tool" + suffix)] == [
        str(core.racket),
        str(real),
    ]


@pytest.mark.parametrize(
    ("system", "native", "graphical", "expected"),
    [
        ("unix", False, True, "my-toolbc"),
        ("macosx", True, True, "My ToolBC.app"),
        ("windows", True, True, "My Tool.1BC.exe"),
        ("windows", True, False, "my-tool.1BC.exe"),
    ],
)
def test_where_a_suffix_goes(system, native, graphical, expected):
    assert file_name("My Tool.1", "BC", system, native=native, graphical=graphical) == expected
