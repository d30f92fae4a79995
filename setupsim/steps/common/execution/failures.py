"""The modules that have failed in a run, each with what was not tried because it needs that module."""

from collections.abc import Callable, Iterable

from setupsim.core.actions import Action
from setupsim.core.diagnostics import Diagnostic
from setupsim.core.effects import CallInstaller, Compile, Render


class Failures:
    """Reports each error once, however many modules, manuals and installers it stops."""

    def __init__(self, report: Callable[[Diagnostic], None], adjust: Callable[[Diagnostic], Diagnostic]) -> None:
        """Each error goes through `adjust`, which may make it a warning, and is then passed to `report`."""
        self._adjust = adjust
        self._report = report
        self._errors: dict[str, tuple[Diagnostic, ...]] = {}  # by the source that failed
        self._first_to_fail: dict[object, str] = {}  # by the failure's identity
        self._causes: dict[str, str] = {}  # for each module that was not built, the source that failed
        self._not_built: dict[str, dict[str, None]] = {}  # by the source that failed: sources and actions' ids
        self._users: dict[str, list[str]] = {}  # the manuals and installers that are made of a module
        self._checked_packages: dict[str, str] = {}  # for a module, the package whose dependencies are to be checked

    @property
    def unbuilt(self) -> Iterable[str]:
        return self._causes

    def expect(self, actions: Iterable[Action], *, checks_dependencies: bool) -> None:
        """Record what a plan builds from each module, so that it can be counted as soon as the module fails."""
        self._users = {}
        for action in actions:
            if not action.pending:
                continue
            for effect in action.effects:
                if isinstance(effect, Render | CallInstaller):
                    self._users.setdefault(effect.source, []).append(action.id)
                elif isinstance(effect, Compile) and checks_dependencies and action.package:
                    self._checked_packages.update(dict.fromkeys(effect.sources, action.package))

    def add(self, source: str, errors: tuple[Diagnostic, ...], users: list[str], identity: object = None) -> None:
        """Record a failure and the modules known to need it. Report it, unless its `identity` was seen before."""
        first = self._first_to_fail.setdefault(identity, source) if identity else source
        if first != source:
            self.count_modules(first, [source, *users])
            return
        errors = self._errors[source] = tuple(map(self._adjust, errors))
        self._causes[source] = source
        self._not_built[source] = {}
        self.count_modules(source, [source, *users])
        for error in (*errors[:-1], self.error_for(source)):
            self._report(error)

    def count_modules(self, unbuilt: str, sources: list[str]) -> None:
        """Count modules under the failure that stopped `unbuilt`."""
        cause = self._causes[unbuilt]
        for source in sources:
            self._causes[source] = cause
            names = self._users.get(source, [] if source == cause else [source])
            self._not_built[cause].update(dict.fromkeys(names))
            if package := self._checked_packages.get(source):
                self._not_built[cause][f"pkg-deps:{package}"] = None

    def count_action(self, unbuilt: str, action: Action) -> None:
        not_built = self._not_built[self._causes[unbuilt]]
        not_built[action.id] = None

    def cause_of(self, source: str) -> str | None:
        return self._causes.get(source)

    def error_for(self, unbuilt: str) -> Diagnostic:
        """Give the error that stopped a module, with all that has been counted under it so far."""
        cause = self._causes[unbuilt]
        return self._errors[cause][-1]._replace(not_built=tuple(self._not_built[cause]))

    def errors(self) -> list[Diagnostic]:
        return [error for source, errors in self._errors.items() for error in (*errors[:-1], self.error_for(source))]
