"""Random histories under one `watch`, whose workers stay warm throughout."""

import os
from contextlib import ExitStack

from setupsim.execution.locking import locked
from tests.against_raco.histories.linked import Linked, two_installations
from tests.against_raco.histories.playing import Step, event, play, replay
from tests.support.watching import Watching


class ThroughWatch(Linked):
    """Events happen while the test holds the installation's lock, so that no round runs into one half-way."""

    selections = ("whole",)

    def __init__(self, roots, base, variant):
        super().__init__(roots, base, variant)
        self.watch = None
        self.started_with = None
        self.turn = ExitStack()
        self.needs_a_save = False

    def close(self):
        self.turn.close()
        if self.watch:
            self.watch.close()

    def attempt(self, selection="whole"):
        """Let rounds run until nothing is due. A watch knows only the environment that it was started in."""
        self.turn.close()
        if self.started_with != (self.where, self.racket.root, dict(os.environ)):
            self.close()
            self.started_with = self.where, self.racket.root, dict(os.environ)
            self.watch = Watching("watch", *self.where, *self.flags_for(selection))
            self.watch.round()
        elif self.needs_a_save:
            self.write("app/main")
        self.needs_a_save = False
        while True:
            self.turn.enter_context(locked(str(self.racket.root / "collects"), lambda text: None))
            due = [(action["reason"], action["notes"]) for action in self.pending(selection)]
            if not due:
                return
            print(f"waiting for a round to do {due}")
            self.turn.close()
            self.watch.round()

    def run(self, selection):
        self.attempt(selection)
        self.assert_as_from_scratch(selection, **self.variables)

    @event(name="generated", number=range(20), how=["cut", "zeros", "delete"])
    def damage(self, name, number, how):
        """Bytecode that another program writes starts no round, but the next one must see it."""
        super().damage(name, number, how)
        self.needs_a_save = True

    @event(name="backed_up", edited="editable")
    def restore_a_backup(self, name, edited):
        super().restore_a_backup(name, edited)
        self.needs_a_save = name in self.generated

    @event(name="editable", percent=range(100))
    def edit_and_kill_a_run(self, name, percent):
        self.write(name)
        self.turn.close()
        self.watch.kill(after=percent / 100 * 0.2)
        self.started_with = None


def test_random_histories(new_installation, tmp_path):
    play(ThroughWatch, two_installations(new_installation), tmp_path, default=1)


def test_an_edit_is_undone_after_the_bytecode_folder_was_swapped(new_installation, tmp_path):
    """Events from the new folder go unheard until the round is over, so the watch must look at it then."""
    roots = two_installations(new_installation)
    undoing = {"name": "app/own", "other": "lib/main", "selection": "whole", "keeps_time": True}
    steps = [
        Step("restore_a_backup", {"name": "app/compiled", "edited": "lib/part"}, None),
        Step("edit_two_run_and_undo_one", undoing, "whole"),
    ]
    replay(lambda: ThroughWatch(roots, tmp_path, 99), steps)
