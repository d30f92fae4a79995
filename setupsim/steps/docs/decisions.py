"""Which manuals must be rendered, and why."""

import os
from typing import NamedTuple

from setupsim.core.actions import Status
from setupsim.core.effects import Effect, Remove, Replaceable
from setupsim.core.paths import MANUAL_MARKS, child
from setupsim.fs.cache import fingerprint
from setupsim.fs.observations import SECOND
from setupsim.model.bytecode.mentions import mentioned_files
from setupsim.model.releases import Feature
from setupsim.steps.common import simulation
from setupsim.steps.common.clashes import Clash, claimant
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import Compiled
from setupsim.steps.docs import pre_rendered
from setupsim.steps.docs.catalogue import Catalogue
from setupsim.steps.docs.records.manual import DEPENDS_ALL, Manual, ManualKey
from setupsim.steps.docs.staleness.pages import Fault
from setupsim.steps.docs.staleness.rendered import UNSYNCED, Rendered

_NEW = "not rendered yet"
_MAX_CLASHES_REPORTED = 4


class Decision(NamedTuple):
    status: Status
    reason: str
    effects: tuple[Effect, ...] = ()
    renders: bool = False
    is_new: bool = False  # to the table of contents
    is_edited: bool = False  # its own inputs changed, and its last cross-references can be reused


class Decider:
    """Decides for each manual, and propagates the decision to the manuals that depend on it."""

    def __init__(self, draft: Draft, rendered: Rendered, catalogue: Catalogue, compiled: Compiled) -> None:
        self._draft = draft
        self._rendered = rendered
        self._catalogue = catalogue
        self._modules_to_compile = compiled.out_of_date
        self._files_to_install = compiled.files_to_install
        self._setup = draft.setup
        self._disk = draft.setup.disk
        self._release = draft.setup.installation.release
        self._has_builder = draft.setup.has_doc_builder

    def decide(self, manuals: list[Manual]) -> dict[ManualKey, Decision]:
        decisions: dict[ManualKey, Decision] = {}
        same_destination: dict[str, list[Manual]] = {}
        for manual in manuals:
            same_destination.setdefault(self._setup.file_key(manual.destination), []).append(manual)
        for manual in manuals:
            decisions[manual.key] = Decision("blocked", "an error stops it")
            with self._draft.reporting():
                if self._resolve_name_clash(manual, same_destination[self._setup.file_key(manual.destination)]):
                    self._require_own_destination(manual)
                    decisions[manual.key] = self._decide_alone(manual)
                else:
                    self._decide_alone(manual)  # to report its other errors
        if not self._setup.options.sync_docs_only:
            self._propagate(manuals, decisions)
        return decisions

    def _propagate(self, manuals: list[Manual], decisions: dict[ManualKey, Decision]) -> None:
        """Mark the manuals that are affected by others being rendered, until no more are."""
        out_of_date = [manual for manual in manuals if decisions[manual.key].status in ("run", "maybe")]
        used = {
            manual.key: {other.key for other in self._rendered.used_by(manual)} for manual in manuals if out_of_date
        }
        for cause in out_of_date:
            is_new = self._has_builder and not self._rendered.is_complete(cause) and not cause.has("no-depend-on")
            is_certain = decisions[cause.key].status == "run"
            for manual in manuals:
                if decisions[manual.key].status != "fresh" or not self._disk.is_file(manual.source):
                    continue
                reason = f"depends on {cause.name}, which {'is' if is_certain else 'may be'} rebuilt"
                if manual.depends_on(cause) and is_certain and not self._has_builder:
                    decision = Decision("run", reason, decisions[manual.key].effects, renders=True)
                elif manual.depends_on(cause) and is_certain and is_new:
                    decision = self._render(manual, f"depends on {cause.name}, which is new")
                elif manual.depends_on(cause) or cause.key in used[manual.key]:
                    decision = self._maybe_render(manual, reason)
                elif is_new and (cause.under_main or not manual.under_main):
                    # A new manual may define a tag that another refers to and that is still undefined.
                    decision = self._maybe_render(manual, f"may refer to {cause.name}, which is new")
                elif self._may_find_in(manual, cause):
                    decision = self._maybe_render(manual, f"has undefined tags, which {cause.name} may now define")
                else:
                    continue
                decisions[manual.key] = decision
                out_of_date.append(manual)

    def _may_find_in(self, manual: Manual, other: Manual) -> bool:
        """Return whether `manual` has undefined tags that `other` could define."""
        is_in_reach = (other.under_main or not manual.under_main) and not other.has("no-depend-on")
        return self._has_builder and is_in_reach and bool(self._rendered.missing_tags(manual))

    def _resolve_name_clash(self, manual: Manual, same_destination: list[Manual]) -> bool:
        place = manual.collection.info.place("scribblings")
        overwrite = self._setup.options.overwrite
        for other in (rival for rival in same_destination[:_MAX_CLASHES_REPORTED] if rival is not manual):
            message = (
                f"the manual {manual.name} of {manual.collection.name} has the same name and destination as "
                f"the one of {other.collection.name}, in {other.collection.info.file}"
            )
            problem = (place.warning if overwrite else place.error)(
                "name-clash", message, "give one a name, as the entry's fourth item"
            )
            parties = frozenset(claimant(self._setup, rival.collection) for rival in (manual, other))
            self._draft.report(Clash(problem, parties, f"the manual {manual.name}"))
        return len(same_destination) == 1 or (overwrite and manual is same_destination[-1])

    def _require_own_destination(self, manual: Manual) -> None:
        info = manual.collection.info
        overwrite = self._setup.options.overwrite
        # Rendering or moving a manual deletes the files that were there.
        names = self._disk.entries(self._setup.target.write_path(manual.destination))
        is_rendered = any(mark in names for mark in MANUAL_MARKS)
        looks_pre_rendered = "index.html" in names or not self._disk.is_file(manual.source)
        is_pre_rendered = manual.destination == manual.pre_rendered_folder and looks_pre_rendered
        if names and not (is_rendered or is_pre_rendered or manual.is_root or overwrite):
            message = f"the manual {manual.name} would replace {manual.destination}, which setup did not make"
            raise info.field_error(
                "scribblings", message, "move that directory away, or pass --overwrite", "unowned-file"
            )

    def _decide_alone(self, manual: Manual) -> Decision:
        setup = self._setup
        rendered = self._rendered
        has_source = self._disk.is_file(manual.source) or bool(setup.ordinary_bytecode.existing(manual.source))
        if manual.entry.unknown and self._has_builder:
            reason = f"its entry has {manual.entry.unknown}, which is for the builder to check"
            return Decision("maybe", reason, renders=True)
        if self._has_builder and self._release.has(Feature.UNSYNCED_MARKER) and rendered.has(manual, UNSYNCED):
            return Decision("run", "marked as not in the index yet", renders=True)
        if pre_rendered.is_waiting(setup, manual, has_source=has_source):
            decision = self._pre_rendered(manual)
            if decision.renders and has_source and (fault := self._fault_of_pre_rendered(manual)):
                return decision._replace(
                    effects=(*decision.effects, *self._force_rendering(manual, fault)), is_new=True
                )
            return decision._replace(is_new=decision.status == "run")
        there = self._disk.entries(setup.current(manual.destination))
        if not has_source and "index.html" not in there and pre_rendered.SYNCED not in there:
            return Decision(*self._draft.missing(manual.collection, "scribblings", manual.source))
        unindexed = self._has_builder and rendered.is_complete(manual) and not rendered.is_indexed(manual)
        if not has_source or setup.options.sync_docs_only:
            if unindexed and rendered.has(manual, "provides.sxref"):
                return Decision("run", "not in the index yet", renders=True)
            return Decision("fresh", "not rendered, for --sync-docs-only" if has_source else "pre-rendered")
        if not self._has_builder:
            return self._simulated(manual)
        decision = self._decide_with_builder(manual, unindexed=unindexed)
        return decision._replace(is_edited=self._is_edited(manual, decision))

    def _is_edited(self, manual: Manual, decision: Decision) -> bool:
        if decision.status != "run" or decision.is_new or manual.is_root or not self._has_bytecode(manual):
            return False
        removed = {effect.path for effect in decision.effects if isinstance(effect, Remove)}
        return (
            not manual.has(*DEPENDS_ALL, "depends-family", "always-run")
            and removed.isdisjoint(manual.cross_reference_files)
            and self._rendered.agrees_with_index(manual)
        )

    def _pre_rendered(self, manual: Manual) -> Decision:
        reason = "pre-rendered, and not in place yet"
        has_source = self._disk.is_file(manual.source)
        has_definitions = "provides.sxref" in self._disk.entries(manual.pre_rendered_folder)
        # The builder enters it in the index, and renders it again if its source has changed since.
        renders = self._has_builder and self._setup.target.runs_unconfined_work and (has_source or has_definitions)
        if renders and has_definitions and manual.pre_rendered_folder == manual.destination:
            return Decision("run", reason, renders=True)  # and marks it as synced once it has
        effects = pre_rendered.put_in_place(self._setup, manual)
        if not effects:
            return Decision("fresh", "pre-rendered")
        if has_source and not self._has_builder:
            effects += self._simulated(manual).effects
        return Decision("run", reason, tuple(effects), renders=renders)

    def _fault_of_pre_rendered(self, manual: Manual) -> Fault | None:
        """Check a manual that setupsim rendered in a package. `raco pkg` marks it as pre-rendered when linking."""
        pages = self._rendered.pages(manual, manual.pre_rendered_folder)
        return pages.fault(under_main=manual.under_main) if pages.note else None

    def _force_rendering(self, manual: Manual, fault: Fault) -> list[Remove]:
        """The builder would not notice this fault, so remove files whose absence it does notice."""
        records = manual.cross_reference_files if fault.is_in_records else []
        # The stamp goes last, since its note is all that shows the damage.
        return [Remove(path, Replaceable.MANUAL) for path in (*records, child(manual.destination, "stamp.sxref"))]

    def _decide_with_builder(self, manual: Manual, *, unindexed: bool) -> Decision:
        rendered = self._rendered
        compiling = self._modules_to_compile.get(manual.source)
        if not rendered.has(manual, "index.html") or not rendered.is_complete(manual):
            return self._render(manual, _NEW)._replace(is_new=True)
        pages = rendered.pages(manual)
        fault = pages.fault(under_main=manual.under_main)
        if not fault and pages.note and (replaced := self._files_to_install.intersection(pages.note.inputs)):
            fault = Fault(f"{os.path.basename(min(replaced))} is about to be installed again")
        if not fault and rendered.lists_old_fields(manual, pages.note):
            fault = Fault(rendered.fault(manual) or "the info fields that it lists changed")
        if fault:
            removals = [each for each in self._force_rendering(manual, fault) if self._disk.is_file(each.path)]
            decision = self._render(manual, fault.reason)
            return decision._replace(effects=(*decision.effects, *removals))
        if compiling and compiling.certain and compiling.was_compiled:
            return self._render(manual, compiling.reason)
        if self._release.is_unknown and not rendered.is_understood(manual):
            return Decision("maybe", "its records are in a form that is for the builder to check", renders=True)
        reason = rendered.fault(manual) or ("not in the index yet" if unindexed else None)
        if reason or manual.has("always-run"):
            return self._render(manual, reason or "it is flagged always-run")
        if compiling:
            return self._maybe_render(manual, compiling.reason)
        if rendered.renderer in self._modules_to_compile and self._release.has(Feature.STAMP_COVERS_RENDERER):
            return self._maybe_render(manual, "the renderer is being compiled again")
        if not pages.note and not self._has_bytecode(manual) and (path := self._edited_since_rendering(manual)):
            return self._render(manual, f"{os.path.basename(path)} changed")
        return Decision("fresh", "up to date")

    def _edited_since_rendering(self, manual: Manual) -> str | None:
        """For a manual with no record of its inputs, find a source file that is newer than its page."""
        page = self._disk.signature(child(manual.destination, "index.html"))
        for path in mentioned_files(self._disk, manual.source):
            source = self._disk.signature(path)
            if not (source and page):
                continue
            # No program can set a change time back. But unpacking an archive sets it too, and leaves whole seconds.
            is_unpacked = manual.under_main and not source.modified_ns % SECOND
            if source.modified_ns > page.modified_ns or (source.changed_ns >= page.changed_ns and not is_unpacked):
                return path
        return None

    def _has_bytecode(self, manual: Manual) -> bool:
        """Return whether a manual will have bytecode by the time that it is rendered."""
        return manual.source in self._modules_to_compile or bool(self._setup.ordinary_bytecode.existing(manual.source))

    def _render(self, manual: Manual, reason: str) -> Decision:
        # The builder takes a manual with a page and no bytecode for a pre-rendered one, and would never update it.
        # Debian ships no bytecode for the user's start and search pages.
        page = child(manual.destination, "index.html")
        forced = self._disk.is_file(page) and not self._has_bytecode(manual)
        return Decision("run", reason, (Remove(page, Replaceable.MANUAL),) if forced else (), renders=True)

    def _maybe_render(self, manual: Manual, reason: str) -> Decision:
        """Let the builder decide, if the manual has bytecode. If not, the run plans again after the others."""
        return Decision("maybe", reason, renders=self._has_builder and self._has_bytecode(manual))

    def _simulated(self, manual: Manual) -> Decision:
        def state(of: Manual) -> dict[str, str]:
            files = mentioned_files(self._disk, of.source) if self._disk.is_file(of.source) else []
            return {os.path.relpath(path, of.collection.directory): self._disk.digest(path) for path in files}

        now = state(manual) | {"its scribblings entry": repr(manual.entry)}
        if manual.has(*DEPENDS_ALL):
            for other in self._catalogue.manuals:
                if manual.depends_on(other):
                    now[f"the manual {other.name}"] = fingerprint(state(other))
        changes = simulation.changes(self._setup, ("doc", manual.destination), now)
        reasons = [_NEW] if changes.is_new else list(changes.reasons.values())
        if manual.has("always-run"):
            reasons.append("it is flagged always-run")
        if reasons:
            return Decision("run", reasons[0], tuple(changes.remember), renders=True, is_new=changes.is_new)
        return Decision("fresh", "no input changed", tuple(changes.remember))
