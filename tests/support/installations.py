"""Disposable copies of the Racket that SETUPSIM_TEST_RACKET names. Neither tool is ever run on the original."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

import setupsim
from setupsim.core.notation.reader import read
from setupsim.model.info.metadata import version_key
from setupsim.model.releases import Feature, Release

SYSTEM_RACKET = shutil.which(os.environ.get("SETUPSIM_TEST_RACKET") or "racket")
if os.environ.get("SETUPSIM_TEST_RACKET") and not SYSTEM_RACKET:
    raise SystemExit("SETUPSIM_TEST_RACKET does not name an executable")
SYSTEM_RACKET = SYSTEM_RACKET and os.path.abspath(SYSTEM_RACKET)
RACO_SETUP = "-N", "raco", "-l-", "raco", "setup"  # what the raco launcher passes to racket


_QUESTION = """
(define (text path) (path->string (simplify-path path)))
(write (list (version) (symbol->string (system-type 'gc))
             (map text (list (find-executable-path (find-system-path 'exec-file))
                             (find-collects-dir) (find-lib-dir) (find-share-dir) (find-pkgs-dir) (find-doc-dir)))
             (map text (filter path? (current-compiled-file-roots)))
             (for/list ([name (installed-pkg-names #:scope 'installation)]) (list name (text (pkg-directory name))))))
"""


class Original(NamedTuple):
    release: Release
    variant: str
    executable: Path
    collects: Path
    lib: Path
    share: Path
    pkgs: Path
    doc: Path
    compiled_roots: list[Path]
    packages: dict[str, Path]

    def has(self, fact: Feature) -> bool:
        """Whichever release a test poses as."""
        return version_key(self.release.version) >= version_key(fact.since)

    def lacks(self, *packages: str) -> list[str]:
        """racket-doc counts only once it has been rendered."""
        present = {*self.packages} - (set() if (self.doc / "reference/in.sxref").exists() else {"racket-doc"})
        return [name for name in packages if name not in present]


@cache
def original() -> Original:
    libraries = "-l", "racket/base", "-l", "setup/dirs", "-l", "pkg/lib"
    answer = read(subprocess.check_output([str(SYSTEM_RACKET), "-U", *libraries, "-e", _QUESTION]))
    assert isinstance(answer, tuple)
    version, variant, (executable, collects, lib, share, pkgs, doc), roots, packages = answer
    return Original(
        Release(version),
        variant,
        *(Path(executable), Path(collects), Path(lib), Path(share), Path(pkgs), Path(doc)),
        compiled_roots=list(map(Path, roots)),
        packages={name: Path(directory) for name, directory in packages},
    )


def _with_dependencies(names: tuple[str, ...]) -> list[str]:
    installed = original().packages
    found = [name for name in names if name in installed]
    for name in found:  # which grows
        deps = setupsim.read_info(installed[name]).get("deps", ())
        assert isinstance(deps, tuple)
        needed = (each if isinstance(each, str) else each[0] for each in deps)
        found += (each for each in needed if each in installed and each not in found)
    return found


def merge(source: Path, target: Path) -> None:
    """Racket compares times, so they are kept."""
    target.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        subprocess.run(["cp", "-Rp", f"{source}/.", target], check=True)


class Disposable:
    """A self-contained installation, with its user scope in `home`."""

    def __init__(self, root: Path, home: Path | None = None) -> None:
        self.root, self.home = root, home or root / "home"
        self.racket = root / "bin" / "racket"
        self.home.mkdir(parents=True, exist_ok=True)

    @classmethod
    def create(
        cls, root: Path, *, packages: bool | tuple[str, ...] = False, manuals: bool = False, split: bool = False
    ) -> "Disposable":
        """`packages` are all, or those named with their `deps`.

        With `split`, bytecode lies under a compiled-file root of its own, as on Debian.
        """
        system = original()
        names = list(system.packages) if packages is True else _with_dependencies(packages or ())
        trees = {system.collects: root / "collects"}
        trees |= {system.packages[name]: root / "share/pkgs" / name for name in names}
        for source, place in trees.items():
            merge(source, place)
            bytecode = root / "lib/compiled" / place.relative_to("/") if split else place
            for compiled in system.compiled_roots:
                merge(compiled / source.relative_to("/") if compiled.is_absolute() else source / compiled, bytecode)
            for inside in list(place.rglob("compiled")) if split else ():
                merge(inside, bytecode / inside.relative_to(place))
                shutil.rmtree(inside)
        for folder in "bin", "etc", "lib", "share", "doc":
            (root / folder).mkdir(exist_ok=True)
        if manuals:
            merge(system.doc, root / "doc")
        for name in "system.rktd", "starter", "starter-sh":
            shutil.copy2(system.lib / name, root / "lib")
        for source, copy in (
            (system.executable, "bin/racket"),
            (system.lib / f"g{system.executable.name}", "lib/gracket"),
        ):
            if source.exists():
                (root / copy).write_bytes(_self_contained(source.read_bytes()))
                (root / copy).chmod(0o755)
        made = cls(root)
        made.configure(f'(compiled-file-roots . (same "{root}/lib/compiled"))' * split)
        if names:
            made._register_packages(names)
        return made

    def _register_packages(self, names: list[str]) -> None:
        system = original()
        if {name: system.share / "pkgs" / name for name in names} == system.packages:
            for name in "links.rktd", "info-cache.rktd", "pkgs/pkgs.rktd":
                shutil.copy2(system.share / name, self.root / "share" / name)
        else:  # they are only some, or are linked from elsewhere, as in a build from Racket's repository
            self._drop_missing_dependencies(names)
            self.link(*(self.root / "share/pkgs" / name for name in names), main=True, relative=True)
            self.raco_setup("-nDiIKxFU").check_returncode()

    def _drop_missing_dependencies(self, names: list[str]) -> None:
        missing = re.compile("|".join(f'"{re.escape(name)}"' for name in original().packages if name not in names))
        infos = [self.root / "share/pkgs" / name / "info.rkt" for name in names] if missing.pattern else []
        for info in infos:
            head, field, rest = info.read_text().partition("(define build-deps")
            listed, later, rest = rest.partition("(define ")
            info.write_text(head + field + missing.sub('"base"', listed) + later + rest)
        self.raco_make(*infos).check_returncode()

    def configure(self, settings: str = "", *, absolute: bool = True) -> None:
        text = f"#hash((absolute-installation? . {'#t' if absolute else '#f'}) {settings})\n"
        (self.root / "etc/config.rktd").write_text(text)

    @property
    def environment(self) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PLT", "XDG_"))}
        return inherited | {"HOME": str(self.home), "PLTADDONDIR": str(self.home / "addon")}

    @property
    def user(self) -> Path:
        """The user scope."""
        return self.home / "addon" / original().release.version

    def run_racket(self, *arguments: str | Path, **variables: str) -> "subprocess.CompletedProcess[str]":
        command = [self.racket, *arguments]
        return subprocess.run(command, env=self.environment | variables, capture_output=True, text=True)

    def raco_setup(self, *arguments: str, **variables: str) -> "subprocess.CompletedProcess[str]":
        return self.run_racket(*RACO_SETUP, *arguments, **variables)

    def raco_make(self, *sources: Path, **variables: str) -> "subprocess.CompletedProcess[str]":
        """Do what raco make does; the core has no such command."""
        calls = "(for ([source (current-command-line-arguments)]) (managed-compile-zo source))"
        return self.run_racket("-l", "racket/base", "-l", "compiler/cm", "-e", calls, "--", *sources, **variables)

    def link(self, *packages: Path, main: bool = False, relative: bool = False) -> None:
        """Enter packages as `raco pkg install --link --no-setup` would."""
        scope, links, records = self.root / "share" if main else self.user, [], []
        for package in packages:
            info = (package / "info.rkt").read_text(errors="replace") if (package / "info.rkt").exists() else ""
            stated = re.search(r"""\(define collection (?:"([^"]*)"|(?:'|\(quote )(multi))""", info)
            name = None if stated and stated[2] else stated[1] if stated else package.name
            kind, extra = ("(sc-pkg-info pkg-info 3)", f'"{name}"') if name else ("pkg-info", "")
            linked, recorded = (f"pkgs/{package.name}", package.name) if relative else (package, package)
            links.append(f'({extra or "root"} "{linked}")')
            records.append(f'("{package.name}" . #s({kind} (link "{recorded}") #f #f {extra}))')
        _append(scope / "links.rktd", "()", "\n".join(links))
        _append(scope / "pkgs/pkgs.rktd", "#hash()", "\n".join(records))

    def unlink_user_packages(self) -> None:
        (self.user / "links.rktd").unlink()
        (self.user / "pkgs/pkgs.rktd").unlink()


def _append(file: Path, empty: str, entry: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    text = file.read_text().rstrip() if file.exists() else empty
    file.write_text(f"{text[:-1]}\n{entry})\n")


def _self_contained(executable: bytes) -> bytes:
    """An executable finds its collections and configuration through two strings inside it."""
    for tag, place in (b"coLLECTs dIRECTORy:", b"../collects"), (b"coNFIg dIRECTORy:", b"../etc"):
        start = executable.index(tag) + len(tag)
        length = max(executable.index(b"\0", start) - start, len(place) + 1)
        executable = executable[:start] + place.ljust(length, b"\0") + executable[start + length :]
    return executable
