"""The keys of manuals in the bytecode cache.

A key covers what is known before a manual is rendered. What it then read and linked to is stored in its entry.
"""

from functools import cached_property

from setupsim.core.effects import Caching
from setupsim.core.notation.writer import write
from setupsim.fs.cache import fingerprint
from setupsim.steps.common.setup import Setup
from setupsim.steps.docs.catalogue import Catalogue
from setupsim.steps.docs.records.manual import Manual
from setupsim.steps.docs.staleness.rendered import Rendered


class CacheKeys:
    """Makes the keys of one plan's manuals."""

    def __init__(self, setup: Setup, rendered: Rendered, catalogue: Catalogue, out_of_date: frozenset[str]) -> None:
        self._setup = setup
        self._rendered = rendered
        self._manuals = catalogue.manuals
        self._out_of_date = out_of_date

    def caching(self, manual: Manual) -> Caching | None:
        """Return how a manual goes into the cache, if it may."""
        setup = self._setup
        rendered = self._rendered
        if not self._may_be_cached(manual):
            return None
        installation = setup.installation
        racket = setup.racket
        assert racket
        package = installation.package_of(manual.collection.directory)
        terms = (
            racket.version,
            racket.platform,
            # Pages hold their own paths and those of the documentation's directories, so nothing moves.
            manual.source,
            manual.destination,
            installation.main.doc,
            installation.user.doc,
            write(installation.layout.config),
            package and package.name,
            manual.entry,
            rendered.compiled_hash(manual.source),
            rendered.renderer_hashes,
            [(other.source, other.entry) for other in self._manuals if manual.depends_on(other)],
            *filter(None, [rendered.listed(manual)]),
        )
        return Caching(fingerprint(terms), self._neighbours)

    def _may_be_cached(self, manual: Manual) -> bool:
        setup = self._setup
        options = self._setup.options
        # Otherwise the bytecode that the key covers may not match the current source.
        is_compiled = options.zo and not (options.trust_zos or options.mode or setup.installation.release.is_unknown)
        if not (options.bytecode_cache and is_compiled and setup.disk.is_file(manual.source)):
            return False
        # A layer's index begins as a copy of the one below, which only the builder makes.
        has_index = not manual.under_main or setup.disk.is_file(self._rendered.index_of(manual))
        return has_index and not (
            options.sync_docs_only or manual.has("always-run") or self._rendered.supplanted(manual)
        )

    @cached_property
    def _neighbours(self) -> frozenset[str]:
        fresh = (manual for manual in self._manuals if not manual.under_main and manual.source not in self._out_of_date)
        return frozenset(
            self._rendered.definitions_hash(manual) for manual in fresh if self._rendered.is_complete(manual)
        )
