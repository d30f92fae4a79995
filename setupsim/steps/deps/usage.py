"""What packages are found to use, in their bytecode and in their manuals."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

from setupsim.core.paths import child
from setupsim.fs.cache import text_digest
from setupsim.model.bytecode.depfile import DepFile, Import, read_dep
from setupsim.model.collections import Collection
from setupsim.model.info.metadata import CORE
from setupsim.steps.common.racket_call import racket_call
from setupsim.steps.common.results import Link
from setupsim.steps.common.setup import Setup
from setupsim.steps.deps.duplicates import is_module_name
from setupsim.steps.deps.runtime_imports import run_time_imports

_TOPIC = "run-time imports"


class Use(NamedTuple):
    package: str
    provider: str
    at_run_time: bool
    user: str  # the module or manual that causes it
    used: str


class _Scanned(NamedTuple):
    uses: tuple[Use, ...]  # for building
    to_inspect: dict[str, str]  # bytecode whose uses at run time matter, with its module


class Usage:
    """Finds and caches what each package uses. `allowed` is what it may use at run time."""

    def __init__(self, setup: Setup, allowed: Mapping[str, frozenset[str]]) -> None:
        self._setup = setup
        self._disk = setup.disk
        self._allowed = allowed
        self._provider = setup.disk.memo.recorded(self._find_provider)
        self._scanned: dict[str, _Scanned] = {}

    def of(self, owned: dict[str, list[Collection]], links: tuple[Link, ...]) -> list[Use]:
        """Find one example of use for each package, provider and time. `owned` has each package's collections."""
        setup = self._setup
        installation = setup.installation
        get_or_compute = self._disk.memo.get_or_compute
        terms = self._disk.cached.version_of(
            "terms of uses", (installation.search_version, installation.packages)
        ).stamp
        allowed = self._disk.cached.version_of("allowed uses", [(name, self._allowed[name]) for name in owned]).stamp
        for part in setup.gather_in_parts("uses", list(owned.items()), partial(self._scan_all, terms), terms, allowed):
            self._scanned |= part
        uses = [use for scanned in self._scanned.values() for use in scanned.uses]
        for package, (_, to_inspect) in self._scanned.items():
            if to_inspect:
                uses += get_or_compute(
                    ("run-time uses", package), (terms, to_inspect), partial(self._run_time_uses, package)
                ).value
        return _examples([*uses, *self._manual_uses(owned, links)])

    def _scan_all(self, terms: bytes, owned: Sequence[tuple[str, list[Collection]]]) -> dict[str, _Scanned]:
        scanned = {}
        for package, own in owned:
            inputs = terms, self._allowed[package], text_digest(each.name + each.directory for each in own)
            scanned[package] = self._disk.memo.get_or_compute(
                ("uses", package), inputs, partial(self._scan, package, own)
            ).value
        return scanned

    def _find_provider(self, entry: Import) -> str:
        source = self._setup.bytecode.source_of(entry)
        provided = is_module_name(entry.file) and (self._disk.has_file(source) or self._setup.bytecode.existing(source))
        package = self._setup.installation.package_of(os.path.dirname(source)) if provided else None
        return package.name if package else CORE

    def _matters(self, package: str, provider: str) -> bool:
        """Say whether it is worth asking Racket if a use is at run time."""
        unused = self._setup.options.unused_pkg_deps and provider not in (package, CORE)
        return unused or provider not in self._allowed[package]

    def _scan(self, package: str, collections: list[Collection]) -> _Scanned:
        uses = dict[str, Use]()
        to_inspect = {}
        provider_of = cache(self._provider)
        for collection in collections:
            for_build = not {"tests", "scribblings"}.isdisjoint(collection.name.split("/"))
            for folder, name, record in self._records(collection):
                direct = {provider_of(e): e for e in record.imports if e.collection and not (e.external or e.indirect)}
                module = f"{collection.name}/{'.'.join(name.rsplit('_', 1))}"
                for provider, entry in direct.items():
                    if provider not in uses:
                        uses[provider] = Use(
                            package, provider, at_run_time=False, user=module, used=_library_name(entry)
                        )
                may_run = not for_build and not name.endswith("_scrbl") and name + ".zo" in self._disk.entries(folder)
                if may_run and any(self._matters(package, provider) for provider in direct):
                    to_inspect[child(folder, name + ".zo")] = module
        return _Scanned(tuple(uses.values()), to_inspect)

    def _records(self, collection: Collection) -> Iterator[tuple[str, str, DepFile]]:
        seen = set()
        for folder in self._setup.bytecode.folders(collection.directory):
            for name in self._disk.entries(folder):
                is_new_record = name.endswith(".dep") and name not in seen
                if is_new_record and (record := read_dep(self._disk, folder + os.sep + name)):
                    seen.add(name)
                    yield folder, name.removesuffix(".dep"), record

    def _run_time_uses(self, package: str) -> list[Use]:
        """Read a package's run-time uses from its bytecode. A .dep file mixes them with those of `test` and `doc`."""
        uses = []
        for path, module in self._scanned[package].to_inspect.items():
            for used in self._disk.derive(_TOPIC, path, lambda path: self._answers[path]):
                collection, _, file = used.rpartition("/")
                provider = self._provider(Import(collection, file))
                uses.append(Use(package, provider, at_run_time=True, user=module, used=used))
        return _examples(uses)

    @cached_property
    def _answers(self) -> dict[str, tuple[str, ...]]:
        """Ask one Racket process for the run-time imports of all packages."""
        disk = self._disk
        call = racket_call(self._setup)
        assert call
        to_inspect = (pair for scanned in self._scanned.values() for pair in scanned.to_inspect.items())
        unknown = {path: module for path, module in to_inspect if not disk.knows(_TOPIC, path)}
        asked = run_time_imports(call.start, [(disk.locate(path), module) for path, module in unknown.items()])
        return dict(zip(unknown, asked, strict=True))

    def _manual_uses(self, owned: dict[str, list[Collection]], links: tuple[Link, ...]) -> Iterator[Use]:
        if not links:
            return
        packages = {collection.directory: package for package, own in owned.items() for collection in own}
        for link in (link for link in links if link.directory in packages):
            if provider := self._setup.installation.package_of(link.other_directory):
                user = f"the manual {link.manual}"
                used = f"the manual {link.other}"
                yield Use(packages[link.directory], provider.name, at_run_time=False, user=user, used=used)


def _library_name(entry: Import) -> str:
    return f"{entry.collection}/{entry.file}"


def _examples(uses: list[Use]) -> list[Use]:
    found: dict[tuple[str, str, bool], Use] = {}
    for use in uses:
        found.setdefault((use.package, use.provider, use.at_run_time), use)
    return list(found.values())
