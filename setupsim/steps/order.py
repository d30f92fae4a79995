"""The steps, in the order in which they are planned. A step may use what earlier ones have decided."""

from collections.abc import Callable, Iterable

from setupsim.planner.context import Context
from setupsim.steps import (
    clean,
    compilation,
    copies,
    extra_docs,
    foreign_libs,
    info_domain,
    installers,
    launchers,
    leftovers,
    manual_tidying,
    manuals,
    pkg_deps,
    receipts,
    stage,
)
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
