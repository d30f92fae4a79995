"""Random histories through `run`, with a package whose files are moved."""

from tests.against_raco.histories.linked import Linked, two_installations
from tests.against_raco.histories.playing import Step, event, play, shrink
from tests.support.trees import make, package

MOVED = """(define move-foreign-libs '("native/only.so")) (define move-shared-files '("data"))"""


class ThroughRun(Linked):
    def __init__(self, roots, base, variant):
        self.is_data_linked = False
        super().__init__(roots, base, variant)
        self.precious = {"only.so": "library", "first": "first"}
        self.data = package(self.top / "data0/data", MOVED, {"native/only.so": "library", "data/first": "first"})
        self.change_what_is_moved("link")

    def packages(self):
        return (*super().packages(), self.data) if self.is_data_linked else super().packages()

    def run(self, selection):
        super().run(selection)
        for name, content in self.precious.items():
            places = *self.data.rglob(name), *self.racket.user.rglob(name)
            assert content in [place.read_text() for place in places], name

    @event(change=["undeclare", "declare", "link", "reappear", "typo"])
    def change_what_is_moved(self, change):
        if change == "link":
            self.is_data_linked = not self.is_data_linked
            self.link_packages()
        elif change == "reappear":
            name = f"file{next(self.values)}"
            self.precious[name] = name
            make(self.data / "data", {name: name})
        else:
            package(self.data, {"declare": MOVED, "undeclare": "", "typo": MOVED.replace("move", "mve")}[change])

    @event(linked=[False, True])
    def rename_the_checkout_of_moved_files(self, linked):
        self.data = self.data.parent.rename(self.top / f"data{next(self.values)}") / "data"
        self.is_data_linked = linked
        self.link_packages()

    @event(leaves_folder=[False, True])
    def unmount_a_package_for_one_run(self, leaves_folder):
        away = self.data.rename(self.top / "away")
        if leaves_folder and self.is_data_linked:
            self.data.mkdir()
        self.attempt()
        away.rename(self.data)


def test_random_histories(new_installation, tmp_path):
    play(ThroughRun, two_installations(new_installation), tmp_path)


def test_a_failing_history_is_shrunk():
    steps = [Step(name, {}, "whole") for name in "abcdef"]

    def fails(steps):
        return ("b", {}, "whole") in steps and any(step.event == "e" for step in steps)

    assert shrink(steps, fails) == [("b", {}, "whole"), ("e", {}, None)]
