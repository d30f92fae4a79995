"""Playing a history under a watch."""

import os
from contextlib import ExitStack

from tests.against_raco.histories.playing import event
from tests.support.watching import Noise, Watching


class Watched:
    """Goes before a history, to have it played under one `watch`.

    Events happen while the watch is paused, so that no round runs into one half-way.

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
            self.neighbours.enter_context(Noise(self.folder(self.editable[-1]).with_name("server.log")))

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
