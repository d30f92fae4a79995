"""Foreign libraries, with their paths rewritten so that they find each other once installed."""

import os
import re
from functools import partial

from setupsim.core.actions import Kind
from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.effects import Member, Rewrite
from setupsim.core.native import formats as native
from setupsim.core.native.library import ELF, FORMATS, MACH_O, Library, LibraryError, patchelf_executable
from setupsim.core.paths import resolve, upwards
from setupsim.steps.files.claims import Claim
from setupsim.steps.files.copies import Copies, Item

_ORIGIN = re.compile(r"\$ORIGIN\b|\$\{ORIGIN\}")
_LOADER_PATH = "@loader_path/"
# What any Unix has, whether or not this machine has it for the target's processor.
_SYSTEM_LIBRARY = re.compile(
    r"(ld[-.\w]*|lib(c|m|dl|rt|pthread|util|resolv|nsl|crypt|gcc_s|stdc\+\+|c\+\+|atomic|gomp|z|X\w+|xcb[-\w]*|GL))\.so[.\d]*"
)
_SYSTEM_DIRECTORIES = "/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib"


class ForeignLibraries(Copies):
    """Copies into `lib`, with the paths inside each library rewritten."""

    kind = Kind("foreign-lib", "Foreign libraries", chained=True)
    noun = "foreign-libs"
    role = "lib"
    keeps_links = True

    def prepare(self, claim: Claim[Item], member: Member, path: str) -> tuple[Member, list[str]]:
        setup = self.setup
        assert isinstance(member.source, str)
        try:
            library = setup.disk.derive("library", member.source, native.examine)
            rewrites = library and _Placement(self, claim, library, path).rewrites()
            if not library or not rewrites:
                return member, []
            compute = partial(native.rewritten_digest, rewrites=rewrites)
            digest = setup.disk.derive(("rewritten", rewrites), member.source, compute, patchelf_executable() or "")
        except LibraryError as error:
            source = resolve(claim.detail.source, member.relative)
            raise SetupError(Place(source).error(error.code, str(error), error.advice)) from None
        note = f"{os.path.basename(path)} gets an ad-hoc signature, since the edit breaks the one that it has"
        return member._replace(digest=digest, rewrites=rewrites), [note] if library.signed else []


class _Placement:
    """One library at the `path` that it will have."""

    def __init__(self, planner: Copies, claim: Claim[Item], library: Library, path: str) -> None:
        self.planner = planner
        self.setup = planner.setup
        self.claim = claim
        self.library = library
        self.path = path
        installation = planner.setup.installation
        self.search = installation.layout.search("lib-search-dirs", installation.user.lib, installation.main.lib)

    def rewrites(self) -> tuple[Rewrite, ...]:
        library = self.library
        platform = self.setup.platform
        expected = MACH_O if "darwin" in platform.subpath else FORMATS[platform.system]
        if library.format != expected or (library.cpus and platform.cpu not in library.cpus):
            built_for = " ".join(filter(None, [" and ".join(library.cpus), library.format]))
            message = f"{self._name} is for another architecture: {built_for}, but the target is {platform.subpath}"
            self._warn("wrong-architecture", message, "limit the collection to its platform with install-platform")
        if library.format != FORMATS[platform.system]:
            return ()
        changes = self._elf() if library.format == ELF else self._mach_o()
        return tuple(Rewrite(self.setup.target.write_path(self.path), *change) for change in changes)

    @property
    def _name(self) -> str:
        return os.path.relpath(self.path, self.claim.collection.scope.lib)

    def _warn(self, code: str, message: str, advice: str) -> None:
        self.planner.report(self.claim.place.warning(code, message, advice))

    def _warn_missing(self, needed: str) -> None:
        message = f"{self._name} needs {needed}, which is found nowhere that it looks"
        self._warn("missing-dependency", message, "install that too, or depend on the package that does")

    def _elf(self) -> list[tuple[str, str, str]]:
        tag, old = self.library.search_path or ("", "")
        if not _ORIGIN.search(old):
            return []
        directories = [_ORIGIN.sub(lambda _: os.path.dirname(self.path), part) for part in old.split(":")]
        main = self.setup.installation.main.lib
        needs = [name for _, name in self.library.needs]
        added = []
        if _ORIGIN.fullmatch(old) and self.claim.collection.scope.is_user and self.path == self.claim.paths[0]:
            below = self.setup.installation.layout.below("lib")
            added = [main, *(lower for lower in below if any(self._will_exist(resolve(lower, name)) for name in needs))]
        for name in needs:
            is_found = any(self._will_exist(resolve(place, name)) for place in directories + added)
            if not is_found and not self._is_system(name):
                self._warn_missing(name)
        added = [self.setup.target.final_path(directory) for directory in added]
        if any(":" in directory for directory in added) and os.name != "nt":
            message = f"{self._name} cannot search {main}, whose path has a colon"
            self._warn("missing-dependency", message, "install the libraries in a path with no colon")
            return []
        return [(tag, old, ":".join([old, *added]))] if added else []

    def _is_system(self, name: str) -> bool:
        tuple_directory = f"/usr/lib/{self.setup.platform.cpu}-linux-gnu"
        places = *_SYSTEM_DIRECTORIES, tuple_directory
        return bool(_SYSTEM_LIBRARY.fullmatch(name)) or any(self.setup.disk.is_file(resolve(p, name)) for p in places)

    def _mach_o(self) -> list[tuple[str, str, str]]:
        changes = []
        for command, old in self.library.needs:
            name = old.removeprefix(_LOADER_PATH)
            if name == old or self._will_exist(resolve(os.path.dirname(self.path), name)):
                continue
            found = next(filter(self._will_exist, (resolve(directory, name) for directory in self.search)), None)
            if found:
                changes.append((command, old, self.setup.target.final_path(found)))
            else:
                self._warn_missing(old + (" (weakly)" if "WEAK" in command else ""))
        return changes

    def _will_exist(self, path: str) -> bool:
        """Say whether a file will exist once this plan has run."""
        setup = self.setup
        for above in upwards(path):
            for claim in self.planner.ownership.claims_on(above):
                if claim.applies and isinstance(claim.detail, Item) and claim.collection in setup.selection.collections:
                    source = claim.detail.source + path[len(above) :]
                    may_be_made = claim.source_missing and setup.awaits_pre_installer(claim.collection)
                    if setup.disk.is_file(source) or may_be_made:
                        return True
            if self.planner.ownership.will_be_tidied(above):
                return False
        return setup.disk.is_file(setup.current(path))
