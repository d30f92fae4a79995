"""What packages are found to use, in their bytecode and in their manuals."""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from setupsim.shared.racket_call import racket_call
from setupsim.shared.results import Link
from setupsim.shared.setup import Setup
from setupsim.steps.dependencies.duplicates import is_module_name
from setupsim.values.paths import child
from setupsim.world.bytecode.depfile import Import, read_dep
from setupsim.world.info.metadata import CORE
from setupsim.world.installation.collections import Collection
from setupsim.world.racket.imports import run_time_imports

_QUESTION = "run-time imports"


class Use(NamedTuple):
    package: str
    provider: str
    at_run_time: bool
    user: str  # the module or manual that causes it
    used: str


class Usage:
    """`matters(package, provider)` says whether it is worth asking Racket if a use is at run time."""

    def __init__(self, setup: Setup, matters: Callable[[str, str], bool]) -> None:
        self._setup, self._disk, self._matters = setup, setup.disk, matters
        self._providers: dict[Import, str] = {}
        self._found: dict[tuple[str, str, bool], Use] = {}
        self._questions: dict[str, tuple[str, str]] = {}  # bytecode, with its package and its module

    def of(self, collections: list[tuple[str, Collection]], links: tuple[Link, ...]) -> list[Use]:
        """One example for each package, provider and time."""
        for package, collection in collections:
            self._scan(package, collection)
        for use in *self._run_time_uses(), *self._manual_uses(collections, links):
            self._found.setdefault(use[:3], use)
        return list(self._found.values())

    def _provider(self, entry: Import) -> str:
        if entry not in self._providers:
            source = self._setup.bytecode.source_of(entry)
            provided = is_module_name(entry.file) and (
                self._disk.is_file(source) or self._setup.bytecode.existing(source)
            )
            package = self._setup.installation.package_of(os.path.dirname(source)) if provided else None
            self._providers[entry] = package.name if package else CORE
        return self._providers[entry]

    def _scan(self, package: str, collection: Collection) -> None:
        for_build = not {"tests", "scribblings"}.isdisjoint(collection.name.split("/"))
        known, seen = self._providers, set()
        for folder in self._setup.bytecode.folders(collection.directory):
            entries = self._disk.entries(folder)
            for name in entries:
                record = name.endswith(".dep") and name not in seen and read_dep(self._disk, folder + os.sep + name)
                if not record:
                    continue
                seen.add(name)
                direct = {
                    known.get(e) or self._provider(e): e
                    for e in record.imports
                    if e.collection and not (e.external or e.indirect)
                }
                module = f"{collection.name}/{'.'.join(name[:-4].rsplit('_', 1))}"
                for provider, entry in direct.items():
                    if (package, provider, False) not in self._found:
                        self._found[package, provider, False] = Use(
                            package, provider, False, module, f"{entry.collection}/{entry.file}"
                        )
                bytecode = name[:-4] + ".zo"
                may_run = not for_build and not name.endswith("_scrbl.dep") and bytecode in entries
                if may_run and any(self._matters(package, provider) for provider in direct):
                    self._questions[child(folder, bytecode)] = package, module

    def _run_time_uses(self) -> Iterator[Use]:
        """A .dep file does not say which imports belong to `test`, `doc` and `srcdoc` submodules. Bytecode does."""
        disk, call = self._disk, racket_call(self._setup)
        unknown = {path: module for path, (_, module) in self._questions.items() if not disk.knows(_QUESTION, path)}
        answers: dict[str, tuple[str, ...]] = {}
        if unknown and call:
            asked = run_time_imports(call, [(disk.locate(path), module) for path, module in unknown.items()])
            answers = dict(zip(unknown, asked, strict=True))
        for path, (package, module) in self._questions.items():
            for used in disk.derive(_QUESTION, path, answers.__getitem__) if call else ():
                collection, _, file = used.rpartition("/")
                yield Use(package, self._provider(Import(collection, file, False, False, "")), True, module, used)

    def _manual_uses(self, collections: list[tuple[str, Collection]], links: tuple[Link, ...]) -> Iterator[Use]:
        packages = {collection.directory: package for package, collection in collections}
        for link in (link for link in links if link.directory in packages):
            if provider := self._setup.installation.package_of(link.other_directory):
                names = f"the manual {link.manual}", f"the manual {link.other}"
                yield Use(packages[link.directory], provider.name, False, *names)
