"""Rendering an edited manual in one pass instead of two.

Racket's builder runs a manual once to learn what it defines and refers to, and again to write its pages. If the records
are current and the first page is missing, it makes only the second pass, which also updates the records. So the driver
puts an edited manual in that state. The pass then uses the last rendering's records, and `was_enough` accepts it only
if new records would have given the same result.
"""

import os
from typing import NamedTuple

from setupsim.core.effects import Render
from setupsim.core.paths import child
from setupsim.model.bytecode.locations import Locations
from setupsim.model.layout import INDEX_NAME
from setupsim.steps.common.execution.context import Context
from setupsim.steps.docs.records.index import Index, rows_of
from setupsim.steps.docs.staleness.rendered import Rendered

_PROPERTIES = "(doc-properties "  # newer builders copy these into a record that only a first pass is sure to write


class _Links(NamedTuple):
    defined: set[str]  # tags
    sought: set[str]
    providers: set[str]  # the files that define what it refers to


class SinglePass:
    """One attempt at a single pass. Create it before the builder starts."""

    def __init__(self, context: Context, job: Render) -> None:
        self._context = context
        self.job = job
        self._before = self._links()

    def request(self) -> tuple[bytes, bytes, tuple[str, ...]]:
        """Return, for the driver, the manual's source and folder, and the stamp that a first pass would write."""
        installation = self._context.installation()
        rendered = Rendered(installation, Locations(installation, None), ())
        stamp = rendered.compiled_hash(self.job.source), *rendered.renderer_hashes
        return os.fsencode(self.job.source), os.fsencode(self.job.destination), stamp

    def was_enough(self) -> bool:
        before, after = self._before, self._links()
        return bool(
            before
            and after
            and after.providers == before.providers  # the builder has kept its list of them
            and after.sought.isdisjoint(before.defined - after.defined)  # or it has linked to its own old definition
            and not any(tag.startswith(_PROPERTIES) for tag in before.defined | after.defined)
        )

    def _links(self) -> _Links | None:
        index_file, files = self.job.index_file, self.job.indexed_files
        rows = rows_of(index_file, files)
        if not rows:
            return None

        def tags(table: str) -> set[str]:
            return {str(row["stag"]) for tables in rows.files.values() for row in tables[table]}

        installation = self._context.installation()
        index = Index(installation.disk, index_file, child(installation.main.doc, INDEX_NAME))
        return _Links(tags("documented"), tags("dependencies") | tags("searches"), index.providers(files[0]))
