"""Random histories through `make`."""

from setupsim.arguments.grammar import parse_command
from setupsim.arguments.meaning import options_of
from setupsim.planner.kept_plan import current_plan
from tests.against_raco.histories.linked import Linked, two_installations
from tests.against_raco.histories.playing import play


class ThroughMake(Linked):
    command = "make"

    def flags_for(self, selection):
        wanted = {
            "whole": (self.library, self.repository),
            "app": (self.path("app/main"),),
            "lib": ("-l", "lib"),
        }[selection]
        return "-j", "2", *self.caching, *wanted

    def plan(self, selection):
        arguments = "make", *self.where, *self.flags_for(selection)
        return current_plan(options_of(parse_command(list(map(str, arguments)), ""))).to_json()


def test_random_histories(new_installation, tmp_path):
    play(ThroughMake, two_installations(new_installation), tmp_path)
