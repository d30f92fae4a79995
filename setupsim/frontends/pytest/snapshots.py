"""Plans that are the same on every machine."""

from setupsim.core.actions import Action, ReleaseNote
from setupsim.core.effects import Rewrite
from setupsim.plan.plan import Plan
from setupsim.report.short_paths import ShortPaths


def stable(plan: Plan) -> Plan:
    sources = [(f"source:{found.name}", found.directory) for found in plan.packages]
    within = ShortPaths([*plan.places, *sources]).within

    def each(texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(within, texts))

    def action(old: Action) -> Action:
        rewrites = tuple(Rewrite(*each(rewrite)) for rewrite in old.rewrites)
        old = old._replace(writes=each(old.writes), deletes=each(old.deletes), installs=each(old.installs))
        return old._replace(
            reason=within(old.reason),
            notes=each(old.notes),
            rewrites=rewrites,
            effects=(),
            programs=(),
            reads=(),
            causes=(),
        )

    def note(old: ReleaseNote) -> ReleaseNote:
        return ReleaseNote(old.label, within(old.path), tuple(map(note, old.notes)))

    return Plan(
        actions=tuple(map(action, plan.actions)),
        diagnostics=tuple(
            d._replace(message=within(d.message), file=d.file and within(d.file)) for d in plan.diagnostics
        ),
        contents=plan.contents,
        release_notes=tuple(map(note, plan.release_notes)),
        platform=plan.platform,
        packages=tuple(found._replace(directory=within(found.directory)) for found in plan.packages),
    )
