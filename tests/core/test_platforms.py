import ntpath
import os
import sys
from types import SimpleNamespace

import pytest

from setupsim.core import boundary, paths
from setupsim.fs.writing import Files, make_durable
from tests.support.command import SAMPLES, Target, needs_unix, process
from tests.support.trees import contents, make, package

WINDOWS = "--platform", "win32\\x86_64"
SHARED = {"greetings.rktd", "autumn.txt", "winter.txt"}
UNIX = {"greet", "bonjour", "tone", "swatch-viewer", "swatch-names", "greet.1", "swatch-viewer.1"}
DESKTOP = {f"swatch-{name}{end}" for name in ("viewer", "names") for end in (".desktop", "-exe-icon.png")}


@pytest.mark.parametrize(
    ("platform", "files", "simulated"),
    [
        ("x86_64-linux", {"libtone.so", "libtonecore.so"} | UNIX | DESKTOP, set()),
        ("aarch64-macosx", {"libtone.dylib", "libtonecore.dylib"} | UNIX, {"Swatch Viewer.app", "Swatch Names.app"}),
        (
            "win32\\x86_64",
            {"libtone.dll", "libtonecore.dll"},
            {"greet.exe", "bonjour.exe", "tone.exe", "Swatch Viewer.exe", "Swatch Names.exe"},
        ),
    ],
)
def test_the_samples_on_each_platform(tmp_path, platform, files, simulated):
    if os.name == "nt" and "linux" in platform:
        pytest.skip("needs patchelf, which Windows lacks")
    samples = Target("--no-racket", "--from", SAMPLES, "--from-main", SAMPLES / "tone-core", "--platform", platform)
    plan = samples.run_as_planned(tmp_path)
    installed = {
        os.path.basename(name) for name in contents(tmp_path / ".setupsim") if "pkgs" not in name and "etc/" not in name
    }
    assert {name for name in installed if not name.endswith("s.rktd") or name in SHARED} - {
        "info-cache.rktd",
        ".gitignore",
    } == files | SHARED
    assert {
        os.path.basename(a["writes"][0]) for a in plan.actions if a["kind"] == "launcher" and a["simulated"]
    } == simulated
    assert plan.diagnostics == []


def test_the_platform_decides_subpaths_and_dependencies(sandbox):
    fields = """(define here (path->string (system-library-subpath #f)))
                (define copy-foreign-libs (list (if (equal? here "win32\\\\x86_64") "w.txt" "u.txt")))
                (define deps '(("q" #:version "2.0" #:platform windows)))"""
    package(sandbox.sources / "p", fields, {"w.txt": "", "u.txt": ""})
    package(sandbox.sources / "q")
    plans = sandbox.plan(*WINDOWS), sandbox.plan("--platform", "x86_64-linux-natipkg")
    assert [(plan.names("foreign-lib"), plan.codes) for plan in plans] == [
        (["w.txt"], ["package-too-old"]),
        (["u.txt"], []),
    ]


def test_a_locked_library_is_set_aside_and_swept_later(sandbox, monkeypatch):
    source = package(sandbox.sources / "p", """(define copy-foreign-libs '("x.dll"))""", {"x.dll": "1"})
    sandbox.run(*WINDOWS)
    unlink = os.unlink

    def locked(path, **options):
        if "raco-setup-delete-" in os.fspath(path):
            raise PermissionError(13, "in use by another process")
        unlink(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", locked)
        for version in "23":
            make(source, {"x.dll": version})
            assert "raco-setup-delete-x.dll: warning: cannot be deleted now" in sandbox.run(*WINDOWS).err
    assert (sandbox.user / "lib/x.dll").read_text() == "3" and (
        sandbox.user / "lib/raco-setup-delete-x.dll"
    ).read_text() == "1"
    sandbox.run(*WINDOWS)
    assert sorted(os.listdir(sandbox.user / "lib")) == ["libs.rktd", "x.dll"]


@needs_unix("POSIX calls to take away")
def test_a_host_without_posix_calls(tmp_path):
    start = "import os, sys; sys.modules['fcntl'] = None; del os.geteuid, os.uname"
    make(tmp_path, {"sitecustomize.py": start})
    outcome = process("run", "--no-racket", "--from", SAMPLES, *WINDOWS, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert outcome.status == 0 and (tmp_path / ".setupsim/user/lib/libtone.dll").is_file()


def test_macos_flushes_to_the_drive(tmp_path, monkeypatch):
    """Imitated: Linux has no such request."""
    requests = []
    monkeypatch.setattr(sys, "platform", "darwin")
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda handle, request: requests.append((os.fstat(handle).st_ino, request)))
    Files.within(str(tmp_path)).write(str(tmp_path / "f"), b"")
    make_durable(str(tmp_path / "f"))
    assert {((tmp_path / "f").stat().st_ino, 51), (tmp_path.stat().st_ino, 51)} <= set(requests)


def test_windows_spellings_of_one_path(monkeypatch):
    """Imitated with Python's rules for Windows paths."""
    for module in boundary, paths:
        monkeypatch.setattr(module, "os", SimpleNamespace(name="nt", sep="\\", path=ntpath))

    def real(path):
        return path.replace("PROGRA~1", "Program Files")

    rules = boundary.Boundary.of({r"C:\PROGRA~1": True, r"C:\Program Files\Racket": False}, real)
    assert rules.allows(r"c:\program files\x", real) and not rules.allows(
        r"c:/PROGRA~1/RACKET/lib/x", real, anywhere=True
    )
    assert paths.is_within(r"c:\users\A\x", r"C:\Users\a") and not paths.is_within(r"C:\Users\ab", r"C:\Users\a")
