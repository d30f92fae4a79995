"""Random histories through `make`."""

import os
from unittest.mock import patch

from setupsim.frontends.arguments.grammar import parse_command
from setupsim.frontends.arguments.options import options_of
from setupsim.plan.cached_plan import current_plan
from tests.against_raco.histories.linked import Linked, two_installations
from tests.against_raco.histories.playing import play


class ThroughMake(Linked):
    command = "make"
    is_built = False

    def attempt(self, selection="whole"):
        """The first build is much the same in all histories, and verifying it would take half their time."""
        skips, self.is_built = self.variant % 10 and not self.is_built, True
        with patch.dict(os.environ, {"SETUPSIM_VERIFY": "0"} if skips else {}):
            return super().attempt(selection)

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
