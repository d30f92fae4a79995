"""The steps, in the order in which they are planned. A step may use what earlier ones have decided."""

from collections.abc import Callable, Iterable

from setupsim.shared import copies
from setupsim.shared.context import Context
from setupsim.steps import clean, foreign_libs, info_domain, installers, leftovers, receipts, stage
from setupsim.steps.compiling import step as compilation
from setupsim.steps.dependencies import step as pkg_deps
from setupsim.steps.launchers import step as launchers
from setupsim.steps.manuals import other_formats as extra_docs
from setupsim.steps.manuals import step as manuals
from setupsim.steps.manuals import tidying as manual_tidying
from setupsim.values.plan import Action

STEPS: tuple[Callable[[Context], Iterable[Action]], ...] = (
    info_domain.plan,
    clean.plan,
    installers.plan_pre_installers,
    foreign_libs.ForeignLibraries(),
    copies.SharedFiles(),
    compilation.plan,
    launchers.Launchers(),
    copies.ManPages(),
    receipts.plan,
    manual_tidying.plan,
    manuals.plan,
    extra_docs.plan,
    installers.plan_installers,
    pkg_deps.plan,
    stage.plan,  # runs first, but leaves out what the steps above move
    leftovers.plan,
)
