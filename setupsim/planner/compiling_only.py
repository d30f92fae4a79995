"""The steps of `make`, `test` and `exec`. They are apart from the others, which take a while to load."""

from setupsim.framework.results import InfoDomain, InstallerModules, StepResult
from setupsim.framework.setup import Setup
from setupsim.steps.compiling.step import plan_compiling
from setupsim.steps.leftovers import plan_leftovers
from setupsim.values.actions import Phase


def plan_only_compiling(setup: Setup, phase: Phase) -> tuple[StepResult, ...]:
    compiled = plan_compiling(setup, phase, InfoDomain(), InstallerModules(), ())
    return compiled, plan_leftovers(setup, compiled, ())
