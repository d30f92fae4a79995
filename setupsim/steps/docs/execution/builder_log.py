"""Reading the documentation builder's messages while it runs."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from setupsim.fs.recording import Recording
from setupsim.racket import failures
from setupsim.racket.failures import Failure
from setupsim.racket.worker import Message, Worker
from setupsim.report.progress import Progress

_TAG_WARNINGS = "undefined tag", "duplicate tag"  # every plan finds these in the index, so they are not kept here
_TASK = re.compile(r"(\d*) ?(.*)")  # the number of one of the builder's workers, and what it does


@dataclass
class ManualActivity:
    """What one manual did while it was run and rendered."""

    recording: Recording = field(default_factory=Recording)
    warnings: list[str] = field(default_factory=list)
    output: list[str] = field(default_factory=list)  # all else that it printed


class BuilderLog:
    """Sorts the builder's messages into progress, failures, and what each manual read and printed."""

    def __init__(
        self,
        progress: Progress,
        fail: Callable[[str, Failure, str | None], None],
        *,
        is_shared: bool = False,
        keeps_tag_warnings: bool = False,
    ) -> None:
        """`fail` is called with a manual's source, its failure, and the failed module that it tried to load, if any."""
        self._progress = progress
        self._fail = fail
        self._is_shared = is_shared
        self._keeps_tag_warnings = keeps_tag_warnings
        self._open: list[str] = []  # the builder enters a manual again to write its pages
        self._refused: str | None = None
        self._continued: list[str] | None = None  # the list whose last warning may have more lines
        self._activities: set[str] = set()
        self.observed: dict[str, ManualActivity] = {}  # by source; nothing can be observed of the builder's own workers
        self.own_warnings: list[str] = []  # the builder's
        self.stray_warnings: list[str] = []  # of some manual

    @property
    def current(self) -> str | None:
        """Return the manual that is being run or rendered in the builder's own process."""
        return self._open[-1] if self._open else None

    def follow(self, worker: Worker) -> None:
        """Listen until the builder is done. Raises RacketError if it fails as a whole."""
        with self._progress.meter("rendering", None) as advance:
            try:
                worker.result("render-error", lambda message: self._notice(message, advance))
            except Exception:  # not on Ctrl-C, which reports what was running
                self._end_activities()
                raise
        self._end_activities()

    def _notice(self, message: Message, advance: Callable[[str], None]) -> None:
        said: tuple[Any, ...] = message.kind, *message.values
        match said:
            case "begin", source:
                self._open.append(os.fsdecode(source))
                self._refused = None
                if not self._is_shared:
                    self.observed.setdefault(self._open[-1], ManualActivity())
            case "end", _:
                self._open.pop()
            case Recording.MESSAGE, *event if self.current in self.observed:
                self.observed[self.current or ""].recording.add_message(*event)
            case "refused", source:
                self._refused = os.fsdecode(source)
            case "error", source, example, *description:
                failure = failures.raised(*description)._replace(example=example or "")
                self._fail(os.fsdecode(source), failure, self._refused)
            case "say", "WARNING", text:
                is_kept = self._keeps_tag_warnings or not text.startswith(_TAG_WARNINGS)
                self._warn(self.own_warnings if is_kept else [], text)
            case "say", False, text:
                self._continue(text)
            case "say", task, text:
                self._note_activity(str(task), text, advance)
            case "output", text:
                self._note_output(text)

    def _note_activity(self, task: str, subject: str, advance: Callable[[str], None]) -> None:
        found = _TASK.fullmatch(task)
        assert found
        number, verb = found.groups()
        self._continued = None
        self._activities.add(number)
        self._progress.under_way["builder", number] = f"{verb} {subject}"
        self._progress.detail(f"{verb} {subject}")
        advance(f"{verb} {subject}")

    def _note_output(self, text: str) -> None:
        """Keep Scribble's own warnings, which it only prints, and show all else."""
        if re.match(r"(\S+: )?WARNING: ", text):
            is_known = self.current and not self._is_shared
            warnings = (
                self.observed.setdefault(self.current or "", ManualActivity()).warnings
                if is_known
                else self.stray_warnings
            )
            self._warn(warnings, text.replace("WARNING: ", "", 1))
        elif self._continued and text.startswith(" "):
            self._continue(text)
        else:
            self._continued = None
            self._progress.say(text)
            if self.current and not self._is_shared:
                self.observed.setdefault(self.current, ManualActivity()).output.append(text)

    def _warn(self, warnings: list[str], text: str) -> None:
        warnings.append(text)
        self._continued = warnings

    def _continue(self, text: str) -> None:
        if self._continued:
            self._continued[-1] += "\n" + text.strip()
        else:
            self._progress.say(text)

    def _end_activities(self) -> None:
        for number in self._activities:
            self._progress.end("builder", number)
