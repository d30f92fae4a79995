"""Installing packages, setting them up again and removing them, to see what their installers do wrong.

That happens in a sandbox, so that no earlier installation of the same packages hides anything, and where possible in
a view, which shows what is written outside the sandbox, and discards it.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from functools import partial

from setupsim.core.actions import INSTALLER_KINDS, Action, Observed
from setupsim.core.boundary import Boundary
from setupsim.core.diagnostics import Diagnostic, Place, SetupError
from setupsim.core.effects import CallInstaller
from setupsim.core.options import Options
from setupsim.core.paths import child, is_lock, is_within, is_within_any, resolve
from setupsim.core.snapshots import Entry
from setupsim.model.info_reader import InfoReader
from setupsim.model.installation import Installation, installation_of
from setupsim.model.processors import default_jobs
from setupsim.racket.call import RacketCall
from setupsim.racket.sandbox_environment import HOME
from setupsim.report.groups import outermost
from setupsim.report.short_paths import ShortPaths
from setupsim.runner.session import Session
from setupsim.steps.common.execution.resources import RunResources
from setupsim.targets.sandbox.borrowing import files_for_c
from setupsim.tools.rehearse.difference import Difference, difference_in
from setupsim.tools.rehearse.no_view import NoViewError
from setupsim.tools.rehearse.observing import ObservedRun, Observer
from setupsim.tools.rehearse.protocol import Call, Inside
from setupsim.tools.rehearse.refusals import explained, lack_of_monitor, listing, mentions_read_only_error
from setupsim.tools.rehearse.view import in_view
from setupsim.tools.rehearse.writable_folders import installation_area, own_folders, places_for

_PROGRAMS = re.compile(r"(g?racket|raco)(cs|bc)?")


def with_lifecycle(options: Options, found: list[Diagnostic]) -> list[Diagnostic]:
    """Add the lifecycle's diagnostics to the static ones. They replace guesses about pre-installers' files."""
    found = [each for each in found if each.code != "awaited-file"]
    known = {(each.file, each.line, each.code) for each in found}
    return found + [each for each in check_lifecycle(options) if (each.file, each.line or 1, each.code) not in known]


def check_lifecycle(given: Options) -> list[Diagnostic]:
    """The packages go into the user scope, as raco pkg's do by default. Manuals are not rendered."""
    if not given.racket:
        return [Place().error("no-racket", "the lifecycle check needs a Racket", "name one with --racket")]
    options = Options(given.racket, sources=given.sources + given.main_sources, names=given.names)
    options = options._replace(exclude=given.exclude, docs=False, pkg_deps=False, jobs=default_jobs())
    try:
        found: list[Diagnostic] = in_view(
            partial(places_for, options, is_opened=True), Call(partial(_run_lifecycle, options))
        )
    except NoViewError as error:
        message = (
            "the lifecycle check could not see what installers write outside its sandbox, nor undo it: "
            f"that needs a private view of the disk, and {error.reason}"
        )
        return [*_run_lifecycle(options, None), Place().warning("no-view", message, error.advice)]
    except SetupError as error:
        return [error.diagnostic]
    return found


class _Unguarded(RunResources):
    """In a view, installers may write to the installation below the sandbox."""

    @property
    def call(self) -> RacketCall | None:
        call = super().call
        return call and call._replace(start=call.start._replace(guard=Boundary({})))


def _run_lifecycle(options: Options, inside: Inside | None, _: None = None) -> list[Diagnostic]:
    with tempfile.TemporaryDirectory(prefix="setupsim-", ignore_cleanup_errors=True) as folder:
        prefix = os.path.realpath(folder)
        ignored = own_folders(options)
        options = options._replace(prefix=prefix)
        difference = difference_in(inside, ignored) if inside else Difference([prefix])

        def run(wanted: Options) -> ObservedRun:
            observer = Observer(difference, inside)
            return observer.run(Session(wanted, observer, _Unguarded(wanted) if inside else None))

        if inside:
            run(options.without_steps()._replace(sources=()))
            _link_rackets_files(installation_of(options), prefix)
            difference.look()
        at_first = dict(difference.states)
        first = run(options)
        installed = dict(difference.states)
        findings = _Findings(options, first)
        # After an error, a second run would only show what the first did not get to.
        runs = [first, run(options._replace(sources=(), keep_packages=True))] if first.result.ok else [first]
        found = [*findings.outside(runs), *findings.network_uses(runs), *lack_of_monitor(first)]
        for again in runs[1:]:
            found += findings.not_idempotent(again, _changed_since(difference, installed))
        removal = run(options._replace(sources=()))
        found += findings.left_behind(runs, _changed_since(difference, at_first))
        problems = [each for one in (*runs, removal) for each in findings.problems(one)]
        return list(dict.fromkeys([*problems, *found]))


def _changed_since(difference: Difference, earlier: dict[str, Entry | None]) -> set[str]:
    now = difference.states
    return {path for path in now if now[path] != earlier.get(path, difference.original(path))}


def _link_rackets_files(installation: Installation, prefix: str) -> None:
    """Give a sandbox's folders what those of the installation hold. Only in a view may installers write to that."""
    main = installation.main
    _, for_c = files_for_c(installation, "lib")
    for role, folder in ("bin", main.bin), ("lib", main.lib), ("collects", main.collects):
        os.makedirs(resolve(prefix, "main", role), exist_ok=True)
        for name in installation.disk.entries(folder):
            # `bin` may be the system's. The sandbox has its own tables, and copies of what C is built with.
            is_table = name.startswith(".") or child(folder, name) in main.receipts.values()
            is_wanted = _PROGRAMS.fullmatch(name) if role == "bin" else not is_table
            if is_wanted and (role != "lib" or name not in for_c):
                os.symlink(child(folder, name), resolve(prefix, "main", role, name))


def _is_about_running(diagnostic: Diagnostic, run: ObservedRun) -> bool:
    """A write that the view has refused is reported as that, and is no error of the installer's."""
    is_wanted = diagnostic.severity == "error" or diagnostic.code in ("installer-error", "missing-file")
    was_refused = any(diagnostic in run.errors[name] for name in run.refused) and mentions_read_only_error(
        diagnostic.message
    )
    return is_wanted and not (diagnostic.code == "installer-error" and was_refused)


class _Findings:
    """Turns what the runs observed of installers into diagnostics."""

    def __init__(self, options: Options, first: ObservedRun) -> None:
        assert options.prefix
        plan = first.result.plan
        self._prefix = options.prefix
        self._home = child(options.prefix, HOME)
        self._caches = child(options.prefix, ".cache")
        self._origins = plan.origins
        self._places = [path for _, path in plan.places]
        self._short = ShortPaths([*plan.places, ("home", self._home)])
        installation = installation_of(options)
        self._area = installation_area(installation)
        self._tables = {"info-cache.rktd", *map(os.path.basename, installation.main.receipts.values())}
        # Now, since the copies are gone once the packages are removed.
        infos = InfoReader(Options())
        self._declared = {
            action.id: infos.read(_call_of(action).directory).place(f"{action.kind}-collection")
            for action, _ in _by_installer([first])
        }
        self._sources = [os.path.realpath(source) for _, source in plan.origins]

    def problems(self, run: ObservedRun) -> Iterator[Diagnostic]:
        """Yield the run's problems. An installer's error includes its output, such as a C compiler's messages."""
        for problem in filter(partial(_is_about_running, run=run), run.result.diagnostics):
            printed = (
                run.printed.get(action.id, ()) for action in run.actions if problem in run.errors.get(action.id, ())
            )
            details = *problem.details, *(line for lines in printed for line in lines)
            problem = explained(problem, run).at_source(self._origins)
            yield problem._replace(message=self._short.within(problem.message), details=details)

    def outside(self, runs: list[ObservedRun]) -> Iterator[Diagnostic]:
        for action, observed in _by_installer(runs):
            rewritten = (path for run in runs for path in run.rewritten.get(action.id, ()))
            every = [each.observed for run in runs for each in run.actions if each.id == action.id and each.observed]
            paths = {*rewritten, *(path for each in (observed, *every) for paths in each for path in paths)}
            refused = [f"{path} (refused here)" for run in runs for path in run.refused.get(action.id, ())]
            if lines := [*self._named(set(filter(self._is_outside, paths))), *dict.fromkeys(refused)]:
                advice = "removing the package will not undo that; write only below the directories of setup/dirs"
                yield self._warning(
                    action, "writes-outside", "writes outside the installation and the package", lines, advice
                )

    def network_uses(self, runs: list[ObservedRun]) -> Iterator[Diagnostic]:
        for action, _ in _by_installer(runs):
            if addresses := [address for run in runs for address in run.connections.get(action.id, ())]:
                what = "tries to use the network, which a private view does not have, so a real run may do more"
                yield self._warning(action, "uses-network", what, list(dict.fromkeys(addresses)), "")

    def not_idempotent(self, again: ObservedRun, changed: set[str]) -> Iterator[Diagnostic]:
        """`changed` is the net change of the whole run: setup may move away a file that an installer recreated."""
        for action, observed in _by_installer([again]):
            paths = {path for each in observed for path in each if path in changed and not self._is_ours(path)}
            if paths or again.errors.get(action.id):
                advice = "it is called by every setup, so have it write the same each time"
                what = f"{'changes files' if paths else 'fails'} when it is called again"
                yield self._warning(action, "not-idempotent", what, self._named(paths), advice)

    def left_behind(self, runs: list[ObservedRun], left: set[str]) -> Iterator[Diagnostic]:
        """A sandbox keeps what was generated in a removed package's folder, but raco pkg deletes the whole folder."""
        left = {path for path in left if not is_within_any(path, (copy for copy, _ in self._origins))}
        for action, observed in _by_installer(runs):
            paths = {path for each in observed for path in each if path in left and not self._is_outside(path)}
            if paths := {path for path in paths if not self._is_ours(path) and not self._is_setups(path)}:
                advice = (
                    "create such files in the package, from a pre-installer, "
                    "and list them in move-shared-files or move-foreign-libs"
                )
                what = "leaves changes behind when the package is removed"
                yield self._warning(action, "left-behind", what, self._named(paths), advice)

    def _is_ours(self, path: str) -> bool:
        return is_within(path, self._caches) or path == self._home

    def _is_setups(self, path: str) -> bool:
        """Setup's own folders and tables stay, whoever was first to make them."""
        is_table = os.path.basename(path) in self._tables or is_lock(path)
        return is_table or any(is_within(place, path) for place in self._places)

    def _is_outside(self, path: str) -> bool:
        if is_within(path, self._prefix):
            return is_within(path, self._home) and path != self._home
        return not self._area.ruling(path) and not is_within_any(path, self._sources)

    def _named(self, paths: set[str]) -> list[str]:
        """What is in the sandbox's home folder would really be in the user's."""
        home = os.path.expanduser("~")
        named = {home + path.removeprefix(self._home) if is_within(path, self._home) else path for path in paths}
        return [
            self._short(path) if is_within(path, self._prefix) else path for path in outermost(tuple(sorted(named)))
        ]

    def _warning(self, action: Action, code: str, what: str, lines: list[str], advice: str) -> Diagnostic:
        call = _call_of(action)
        heading = f"the {call.procedure} of {action.name}, {os.path.relpath(call.source, call.directory)}, {what}"
        place = self._declared.get(action.id, Place(call.source))
        return listing(place, code, heading, lines, advice).at_source(self._origins)


def _call_of(action: Action) -> CallInstaller:
    return next(effect for effect in action.effects if isinstance(effect, CallInstaller))


def _by_installer(runs: list[ObservedRun]) -> Iterator[tuple[Action, Observed]]:
    """Yield each installer that was called, with the combined changes of its calls."""
    found: dict[str, tuple[Action, Observed]] = {}
    for action in (action for run in runs for action in run.actions):
        if action.kind in INSTALLER_KINDS and action.observed and action.effects:
            _, earlier = found.get(action.id, (action, Observed()))
            found[action.id] = action, earlier.then(action.observed)
    yield from found.values()
