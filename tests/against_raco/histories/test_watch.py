"""Random histories under one `watch`, whose workers stay warm throughout."""

from tests.against_raco.histories.linked import Linked, two_installations
from tests.against_raco.histories.playing import Step, event, play, replay
from tests.against_raco.histories.watched import Watched
from tests.support.mistakes import at_compile_time, touching
from tests.support.watching import eventually


class ThroughWatch(Watched, Linked):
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
