"""Random histories under one `watch`, whose workers stay warm throughout."""

import os
from contextlib import ExitStack

from tests.against_raco.histories.linked import Linked, two_installations
from tests.against_raco.histories.playing import Step, event, play, replay
from tests.support.mistakes import at_compile_time, touching
from tests.support.watching import Noise, Watching, eventually


class ThroughWatch(Linked):
    """Events happen while the watch is paused, so that no round runs into one half-way.

    In every third history it gets no file events, and in every second another program writes a log.
    """

    selections = ("whole",)

    def __init__(self, roots, base, variant):
        super().__init__(roots, base, variant)
        self.watch = None
        self.started_with = None
        self.turn = ExitStack()
        self.neighbours = ExitStack()
        os.environ["WATCHFILES_FORCE_POLLING"] = "1" * (variant % 3 == 1)
        if variant % 2:
            self.neighbours.enter_context(Noise(self.repository / "app/server.log"))

    def close(self):
        self.turn.close()
        self.neighbours.close()
        if self.watch:
            self.watch.close()

    def resume(self):
        """A watch knows only the environment that it was started in."""
        self.turn.close()
        if self.started_with != (self.where, self.racket.root, dict(os.environ)):
            if self.watch:
                self.watch.close()
            self.started_with = self.where, self.racket.root, dict(os.environ)
            self.watch = Watching("watch", *self.where, *self.flags_for("whole"))

    def attempt(self, selection="whole"):
        """Let rounds run until nothing is due."""
        while True:
            due = [(action["reason"], action["notes"]) for action in self.pending(selection)]
            self.resume()
            if due:
                print(f"waiting for a round to do {due}")
                assert "verify-failed" not in self.watch.round()
            self.turn.enter_context(self.watch.paused())
            if not due:
                return

    def run(self, selection):
        self.attempt(selection)
        self.assert_as_from_scratch(selection, **self.variables)
        self.check_the_omitted_test(selection)

    def assert_failure(self, text):
        self.resume()
        self.watch.until(text)
        self.watch.round()
        self.turn.enter_context(self.watch.paused())

    @event(name=["lib/core", "lib/main", "app/own", "app/spoken"])
    def save_a_macro_that_never_ends_and_mend_it(self, name):
        self.attempt()
        begun = self.top / f"begun{next(self.values)}"
        looping = touching(begun) + at_compile_time("(sync never-evt)")
        self.path(name).write_text(self.text_of(name, next(self.values), looping))
        self.resume()
        eventually(begun.exists)
        self.write(name)
        self.attempt()

    @event(name="editable")
    def edit_through_a_hard_link(self, name):
        link = self.top / f"link{next(self.values)}"
        link.hardlink_to(self.path(name))
        self.attempt()
        link.write_text(self.text_of(name, next(self.values)))

    @event(name="editable", percent=range(100))
    def edit_and_kill_a_run(self, name, percent):
        self.write(name)
        self.turn.close()
        self.watch.kill(after=percent / 100 * 0.2)
        self.started_with = None


def test_random_histories(new_installation, tmp_path):
    play(ThroughWatch, two_installations(new_installation), tmp_path)


def test_an_edit_is_undone_after_the_bytecode_folder_was_swapped(new_installation, tmp_path):
    """Events from the new folder go unheard until the round is over, so the watch must look at it then."""
    roots = two_installations(new_installation)
    undoing = {"name": "app/own", "other": "lib/main", "selection": "whole", "keeps_time": True}
    steps = [
        Step("restore_a_backup", {"name": "app/compiled", "edited": "lib/part"}, None),
        Step("edit_two_run_and_undo_one", undoing, "whole"),
    ]
    replay(lambda: ThroughWatch(roots, tmp_path, 99), steps)
