"""Disposable copies of the machine's Racket. Neither tool is ever run on the original."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

SYSTEM_RACKET = shutil.which("racket")
RACO_SETUP = "-N", "raco", "-l-", "raco", "setup"  # what the raco launcher passes to racket


@cache
def system_directories() -> dict[str, list[Path]]:
    question = """(for ([role '(collects lib share pkgs doc compiled)]
                        [paths (list (list (find-collects-dir)) (list (find-lib-dir)) (list (find-share-dir))
                                     (list (find-pkgs-dir)) (list (find-doc-dir))
                                     (filter path? (current-compiled-file-roots)))])
                    (for ([path paths]) (printf "~a ~a\n" role path)))"""
    command = [str(SYSTEM_RACKET), "-I", "racket/base", "-l", "racket/base", "-l", "setup/dirs", "-e", question]
    found: dict[str, list[Path]] = {"compiled": []}
    for line in subprocess.check_output(command, text=True).splitlines():
        role, path = line.split(" ", 1)
        found.setdefault(role, []).append(Path(path))
    return found


def has_manuals() -> bool:
    return (system_directories()["doc"][0] / "reference" / "in.sxref").exists()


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
    def create(cls, root: Path, *, packages: bool = False, manuals: bool = False, split: bool = False) -> "Disposable":
        """With `split`, bytecode lies under a compiled-file root of its own, as on Debian."""
        system = system_directories()
        trees = {"collects": "collects"} | ({"pkgs": "share/pkgs"} if packages else {})
        for role, place in trees.items():
            merge(system[role][0], root / place)
            bytecode = root / "lib/compiled" / (root / place).relative_to("/") if split else root / place
            for compiled in system["compiled"]:
                merge(compiled / system[role][0].relative_to("/"), bytecode)
        for folder in "bin", "etc", "lib", "share", "doc":
            (root / folder).mkdir(exist_ok=True)
        if manuals:
            merge(system["doc"][0], root / "doc")
        for name in ("links.rktd", "info-cache.rktd") * packages:
            shutil.copy2(system["share"][0] / name, root / "share")
        for name in "system.rktd", "starter", "starter-sh":
            shutil.copy2(system["lib"][0] / name, root / "lib")
        for original, copy in (Path(str(SYSTEM_RACKET)), "bin/racket"), (system["lib"][0] / "gracket", "lib/gracket"):
            (root / copy).write_bytes(_self_contained(original.read_bytes()))
            (root / copy).chmod(0o755)
        made = cls(root)
        made.configure(f'(compiled-file-roots . (same "{root}/lib/compiled"))' * split)
        return made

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
        return self.home / "addon" / _version()

    def run_racket(self, *arguments: str | Path, **variables: str) -> "subprocess.CompletedProcess[str]":
        command = [self.racket, *arguments]
        return subprocess.run(command, env=self.environment | variables, capture_output=True, text=True)

    def raco_setup(self, *arguments: str, **variables: str) -> "subprocess.CompletedProcess[str]":
        return self.run_racket(*RACO_SETUP, *arguments, **variables)

    def link(self, *packages: Path, main: bool = False) -> None:
        """Enter packages as `raco pkg install --link --no-setup` would."""
        scope, links, records = self.root / "share" if main else self.user, [], []
        for package in packages:
            info = (package / "info.rkt").read_text(errors="replace") if (package / "info.rkt").exists() else ""
            stated = re.search(r"""\(define collection (?:"([^"]*)"|'(multi))""", info)
            name = None if stated and stated[2] else stated[1] if stated else package.name
            kind, extra = ("(sc-pkg-info pkg-info 3)", f'"{name}"') if name else ("pkg-info", "")
            links.append(f'({extra or "root"} "{package}")')
            records.append(f'("{package.name}" . #s({kind} (link "{package}") #f #f {extra}))')
        _append(scope / "links.rktd", "()", "\n".join(links))
        _append(scope / "pkgs/pkgs.rktd", "#hash()", "\n".join(records))

    def unlink_user_packages(self) -> None:
        (self.user / "links.rktd").unlink()
        (self.user / "pkgs/pkgs.rktd").unlink()


def _append(file: Path, empty: str, entry: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    text = file.read_text().rstrip() if file.exists() else empty
    file.write_text(f"{text[:-1]}\n{entry})\n")


@cache
def _version() -> str:
    return subprocess.check_output(
        [str(SYSTEM_RACKET), "-I", "racket/kernel/init", "-e", "(display (version))"], text=True
    )


def _self_contained(executable: bytes) -> bytes:
    """An executable finds its collections and configuration through two strings inside it."""
    for tag, place in (b"coLLECTs dIRECTORy:", b"../collects"), (b"coNFIg dIRECTORy:", b"../etc"):
        start = executable.index(tag) + len(tag)
        length = max(executable.index(b"\0", start) - start, len(place) + 1)
        executable = executable[:start] + place.ljust(length, b"\0") + executable[start + length :]
    return executable
