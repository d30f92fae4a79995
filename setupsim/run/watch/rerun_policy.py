"""Whether another round is due: whether there is work, or something to tell, that the last round did not have."""

from collections.abc import Iterable, Iterator

from setupsim.core.actions import Action, Outline
from setupsim.core.effects import Compile, Remove, Render, Touch
from setupsim.fs.cache import fingerprint
from setupsim.fs.disk import Disk
from setupsim.run.session import Result, Session
from setupsim.steps.common.execution.attempts import Attempts


def _pieces(action: Action) -> Iterator[str]:
    """Name the parts of an action's work, so that the same work has the same name in every plan."""
    if any(isinstance(effect, Render) for effect in action.effects) or not action.effects:
        yield action.id
        return
    for effect in action.effects:
        if isinstance(effect, Compile):
            yield from (path for path in effect.outputs if path.endswith(".zo"))
        else:
            yield f"{action.id} {effect.path if isinstance(effect, Touch | Remove) else fingerprint(effect)}"


def _work(actions: Iterable[Action]) -> set[str]:
    return {piece for action in actions if action.pending and not action.traits.routine for piece in _pieces(action)}


class Aftermath:
    """What a round has left undone and has told. A failure is such a result, and stands until an input changes.

    Work that succeeded or proved needless, and is due again at once with no change to show why, may have been undone
    by another program, or may always be due. One more round tells which: then it is due for the same reason again.
    """

    def __init__(self, session: Session, result: Result, attempts: Attempts, earlier: "Aftermath | None") -> None:
        files = (action for action in result.performed if not (action.calls_racket or action.simulated))
        tried = session.results.attempted.keys() - session.results.left_alone
        needless = (action for action in result.plan.actions if result.ok and action.id not in tried)
        self._done = _work((*files, *needless)) | {name for name, each in attempts.latest.items() if each.has_succeeded}
        self._always_due: set[tuple[str, str]] = earlier._always_due if earlier else set()  # pieces, with reasons
        self._attempts = attempts.latest
        self._undone = _work((*result.plan.actions, *session.results.attempted.values())) | attempts.latest.keys()
        self._told = {*result.diagnostics, *result.plan.diagnostics}
        self._standing = set(result.plan.diagnostics) & set(session.plan.diagnostics)
        self._failed = {name for name in session.results.attempted if session.results.errors(name)}
        self._tests = session.plan.tests
        self._is_first_look = True

    def calls_for_a_round(self, plan: Outline, disk: Disk) -> bool:
        work = _work(plan.actions)
        pending = {action.id for action in plan.actions if action.pending}
        diagnostics = set(plan.diagnostics)
        relevant = (each for name, each in self._attempts.items() if each.is_always_checked or name in work)
        is_due = (
            not work <= self._undone
            or plan.tests != self._tests
            or not self._standing <= diagnostics <= self._told
            or not (self._is_first_look or self._failed <= pending)
            or not all(attempt.holds(disk) for attempt in relevant)
        )
        if self._is_first_look:
            due_again = {(piece, action.reason) for action in plan.actions for piece in _work([action]) & self._done}
            is_unexplained = not is_due and not due_again <= self._always_due
            self._always_due = due_again | self._always_due if is_unexplained else due_again & self._always_due
            is_due = is_due or is_unexplained
        self._undone = work
        self._standing = diagnostics
        self._failed &= pending
        self._is_first_look = False
        return is_due
