"""Wherever Racket keeps bytecode, and for whichever machine, both tools leave the same files."""

import os
import shutil

import pytest

from setupsim.model.bytecode.depfile import parse_dep
from tests.support.command import cli, needs_unix
from tests.support.installations import RACO_SETUP, original
from tests.support.modules import FLAGS, MODULE, age
from tests.support.trees import files_in, make, package, stamps

MACRO = MODULE + "(provide m) (define-syntax-rule (m) {})"
FILES = {"main.rkt": MODULE + '(require "sub/macro.rkt") (display (m))', "sub/macro.rkt": MACRO.format(1)}
MODE = MODULE + "(provide zo-compile) (define zo-compile (current-compile))"


class Layout:
    """Has one tool after the other set up the same package, in the same place."""

    def __init__(self, racket, top, *options, fields="", files=FILES):
        self.racket, self.world, self.options = racket, top / "world", options
        self.fields, self.files = fields, files
        self.source = self.reset()
        racket.link(self.source)
        if options:
            words = " ".join(f'"{word}"' for word in (racket.racket, *options))
            make(top, {"wrapper": f'#!/bin/sh\nexec {words} "$@"\n'}).joinpath("wrapper").chmod(0o755)
            racket.where = "--racket", top / "wrapper"

    def reset(self):
        shutil.rmtree(self.world, ignore_errors=True)
        if self.fields is None:
            return make(self.world / "p", self.files)
        return package(self.world / "p", self.fields, self.files)

    def rackets(self, *arguments):
        variables = {name: value for name, value in os.environ.items() if name.startswith("PLT")}
        done = self.racket.run_racket(*self.options, *arguments, **variables)
        if "linklet-add-target-machine-info" in done.stderr:  # as 9.3 CS says, unless it also compiles for a machine
            pytest.skip("this Racket fails to make machine-independent bytecode")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def bytecode(self):
        """Each file, with the machine that its record names."""
        found = (path for path in files_in(self.world) if path.suffix in (".zo", ".dep"))
        return {path: path.suffix == ".dep" and parse_dep(path.read_bytes()).machine for path in found}

    def compare(self, *flags):
        flags = *FLAGS, "-j", "1", *flags, "p"
        self.rackets(*RACO_SETUP, *flags)
        theirs = self.bytecode()
        assert self.racket.plan(*flags).pending == []
        self.reset()
        self.racket.run(*flags)
        assert self.bytecode() == theirs and theirs
        self.assert_raco_is_content(flags)
        age(self.world)
        make(self.source, {"sub/macro.rkt": MACRO.format(2)})
        self.racket.run(*flags)
        self.assert_raco_is_content(flags)

    def assert_raco_is_content(self, flags):
        before = stamps(self.world)
        assert self.racket.plan(*flags).pending == []
        self.rackets(*RACO_SETUP, *flags)
        assert stamps(self.world) == before


@pytest.mark.parametrize("roots", ["{}/world/root:", "zo/@(version):", "compiled/@(version):"])
def test_compiled_file_roots(small, tmp_path, monkeypatch, roots):
    monkeypatch.setenv("PLTCOMPILEDROOTS", roots.format(tmp_path))
    layout = Layout(small, tmp_path)
    layout.compare()
    assert layout.rackets("-l", "p") == "2" and not list(layout.source.glob("compiled/*.zo"))
    (layout.source / "main.rkt").unlink()
    small.run(*FLAGS, "p")
    assert not list(layout.world.rglob("main_rkt.*"))
    small.run("--clean", "--avoid-main", "p")
    assert layout.bytecode() == {}


# For another machine, raco setup first compiles itself and all that a package uses, which takes minutes. So these
# modules use only the kernel, and the comparison is with the library that raco setup then calls.
KERNEL = {
    "main.rkt": """(module main '#%kernel (#%require "value.rkt") (display value))""",
    "value.rkt": "(module value '#%kernel (#%provide value) (define-values (value) 1))",
}
ENGINE = "-l", "racket/base", "-l", "setup/setup", "-e"
ENGINE += ("""(exit (if (setup #:collections '(("p")) #:make-docs? #f #:avoid-main? #t #:jobs 1) 0 1))""",)


def compare_with_the_engine(layout):
    layout.rackets(*ENGINE)
    theirs = layout.bytecode()
    assert layout.racket.plan(*FLAGS, "p").pending == []
    layout.reset()
    layout.racket.run(*FLAGS, "p")
    assert layout.bytecode() == theirs and layout.racket.plan(*FLAGS, "p").pending == []
    before = stamps(layout.world)
    layout.rackets(*ENGINE)
    assert stamps(layout.world) == before
    return theirs


@pytest.mark.parametrize("options", [["-M"], []], ids=["-M", "PLT_COMPILE_ANY"])
def test_machine_independent_bytecode(core, tmp_path, monkeypatch, options):
    if not options:
        monkeypatch.setenv("PLT_COMPILE_ANY", "1")
    layout = Layout(core, tmp_path, *options, fields=None, files=KERNEL)
    assert set(compare_with_the_engine(layout).values()) == {False, None}
    monkeypatch.delenv("PLT_COMPILE_ANY", raising=False)
    core.where = "--racket", core.racket
    core.run(*FLAGS, "p")
    assert None not in layout.bytecode().values() and core.run_racket("-l", "p").stdout == "1"


@pytest.fixture
def cross(core, tmp_path):
    """The options that make Racket work on an installation for RISC-V."""
    system = (core.root / "lib/system.rktd").read_text().replace(core.plan("-nDiIK").data["platform"], "riscv64-linux")
    config = f'#hash((lib-dir . "{tmp_path}/target/lib"))'
    make(tmp_path / "target", {"lib/system.rktd": system, "etc/config.rktd": config})
    return "-C", "-G", tmp_path / "target/etc", "-X", core.root / "collects"


def test_a_cross_installation_has_its_targets_platform(core, cross, tmp_path):
    files = {}
    for name in core.plan("-nDiIK").data["platform"], "riscv64-linux":
        fields = f"""(define install-platform "{name}") (define copy-foreign-libs '("{name}.so"))"""
        files |= {f"{name}/info.rkt": f"#lang info {fields}", f"{name}/{name}.so": ""}
    layout = Layout(core, tmp_path, *cross, files=files)
    for tool in lambda: layout.rackets(*RACO_SETUP, "-n", *FLAGS, "p"), lambda: core.run("-n", *FLAGS, "p"):
        tool()
        assert [path.name for path in core.user.glob("lib/*.so")] == ["riscv64-linux.so"]
        shutil.rmtree(core.user / "lib")


def test_a_cross_build_has_bytecode_for_both_sides(core, cross, tmp_path):
    layout = Layout(core, tmp_path, "-MR", f"{tmp_path}/world/host:", *cross, fields=None, files=KERNEL)
    assert len(compare_with_the_engine(layout)) == 8


def test_a_mode(small, tmp_path):
    small.link(package(tmp_path / "plain", "", {"zo-compile.rkt": MODE}))
    small.run(*FLAGS, "plain")
    layout = Layout(small, tmp_path)
    layout.rackets(*RACO_SETUP, *FLAGS, "-j", "1", "--mode", "plain", "p")
    theirs = {path for path in layout.bytecode() if "plain" in path.parts}
    layout.reset()
    small.run(*FLAGS, "--mode", "plain", "p")
    assert set(layout.bytecode()) == theirs and small.plan(*FLAGS, "--mode", "plain", "p").pending == []
    assert small.plan(*FLAGS, "p").pending == ["compile:p"]
    small.run("--clean", "--avoid-main", "--mode", "plain", "p")
    assert layout.bytecode() == {}


def test_errortrace(full, tmp_path):
    if original().lacks("errortrace-lib"):
        pytest.skip("needs the Racket package errortrace-lib")
    full.link(package(tmp_path / "p", "", {"main.rkt": MODULE + "(define (f x) (+ 1 (car x)))\n(f 1)"}))
    full.run(*FLAGS, "--mode", "errortrace", "p")
    assert b"errortrace" in (tmp_path / "p/compiled/errortrace/main_rkt.zo").read_bytes()
    assert "main.rkt:2:19: (car x)" in full.run_racket("-l", "errortrace", "-l", "p").stderr


@pytest.mark.parametrize("folder", ["compiled", "compiled/drracket"])
def test_bytecode_that_another_tool_left_does_not_go_stale(small, tmp_path, folder):
    files = {"sub/macro.rkt": MACRO.format(1), "test.rkt": FILES["main.rkt"]}
    layout = Layout(small, tmp_path, fields="""(define compile-omit-paths '("test.rkt"))""", files=files)
    test = layout.source / "test.rkt"
    using = "-l", "racket/base", "-l", "compiler/cm", "-e", f'(use-compiled-file-paths \'("{folder}" "compiled"))'
    printed = []
    for tool in lambda: layout.rackets(*RACO_SETUP, *FLAGS, "p"), lambda: small.run(*FLAGS, "p"):
        layout.reset()
        tool()
        layout.rackets(*using, "-e", f'(managed-compile-zo "{test}")')
        tool()
        assert (layout.source / folder / "test_rkt.zo").exists()
        age(layout.world)
        make(layout.source, {"sub/macro.rkt": MACRO.format(2)})
        tool()
        printed.append(layout.rackets(*using, "-t", test))
    assert printed == ["1", "2"]


def test_a_read_only_dependency_that_was_patched_is_used_as_it_is(small, tmp_path):
    """Guix grafts a package by replacing one store path with another in all its files."""
    store = package(tmp_path / "store", "", {"main.rkt": MODULE + '(provide v) (define v "/gnu/store/aaaa")'})
    layout = Layout(small, tmp_path, files={"main.rkt": MODULE + "(require store) (display v)"})
    small.link(store)
    small.run(*FLAGS, "store")
    for path in files_in(store):
        path.write_bytes(path.read_bytes().replace(b"aaaa", b"bbbb"))
        os.utime(path, (1, 1))
        path.chmod(0o444)
    before = stamps(store)
    assert small.run(*FLAGS, "p").err == "" and small.plan(*FLAGS, "p").pending == []
    assert layout.rackets("-l", "p") == "/gnu/store/bbbb" and stamps(store) == before
    layout.reset()
    small.raco_setup(*FLAGS, "--trust-zos", "p")  # without that flag, it tries to compile the dependency again
    assert layout.rackets("-l", "p") == "/gnu/store/bbbb"


@needs_unix("a shell")
def test_a_racket_older_than_8_7_is_refused_once(tmp_path):
    """This stands in for one, and answers only the first question."""
    make(tmp_path, {"old": "#!/bin/sh\necho setupsim-version 8.6\nexit 1\n"}).joinpath("old").chmod(0o755)
    for command in "plan", "run":
        outcome = cli(command, "--racket", tmp_path / "old")
        assert outcome.status == 1 and outcome.err.count("error") == 1
        assert "this is Racket 8.6, and setupsim needs 8.7 or later" in outcome.err
