"""The steps, each called with the results that it needs."""

from setupsim.framework.results import StepResult
from setupsim.framework.setup import Setup
from setupsim.receipts.planning import claim_files, plan_files
from setupsim.steps.clean import plan_clean
from setupsim.steps.compiling.step import plan_compiling
from setupsim.steps.dependencies.step import plan_dependency_check
from setupsim.steps.foreign_libs import ForeignLibraries
from setupsim.steps.info_domain import plan_info_domain
from setupsim.steps.installers import plan_installers
from setupsim.steps.launchers.step import Launchers
from setupsim.steps.leftovers import plan_leftovers
from setupsim.steps.man_pages import ManPages
from setupsim.steps.manuals.catalogue import find_manuals
from setupsim.steps.manuals.links import find_links
from setupsim.steps.manuals.other_formats import plan_other_formats
from setupsim.steps.manuals.step import plan_manuals
from setupsim.steps.manuals.tidying import tidy_manuals
from setupsim.steps.manuals.warnings import find_manual_warnings
from setupsim.steps.receipts import plan_receipts
from setupsim.steps.shared_files import SharedFiles
from setupsim.steps.stage import plan_stage
from setupsim.values.actions import Phase


def plan_steps(setup: Setup, phase: Phase, unbuilt: frozenset[str] = frozenset()) -> tuple[StepResult, ...]:
    """Plan every step. Their actions run in the order of `KIND_ORDER`, whatever the order here."""
    domain = plan_info_domain(setup)
    cleaned = plan_clean(setup)
    installers = plan_installers(setup)

    claims = tuple(claim_files(setup, files) for files in (ForeignLibraries, SharedFiles, Launchers, ManPages))
    libraries = plan_files(setup, ForeignLibraries, claims)
    shared_files = plan_files(setup, SharedFiles, claims, libraries)
    compiled = plan_compiling(setup, phase, domain, installers, (libraries, shared_files))
    launchers = plan_files(setup, Launchers, claims, compiled)
    man_pages = plan_files(setup, ManPages, claims, libraries, shared_files, launchers)
    installed = libraries, shared_files, launchers, man_pages
    receipts = plan_receipts(setup, claims, installed)

    catalogue = find_manuals(setup)
    tidied_manuals = tidy_manuals(setup, catalogue)
    documented = plan_manuals(setup, catalogue, compiled, domain, (receipts, tidied_manuals))
    other_formats = plan_other_formats(setup, catalogue)

    links = find_links(setup, catalogue)
    warned = find_manual_warnings(setup, phase, catalogue, documented, unbuilt)
    checked = plan_dependency_check(setup, phase, compiled, documented, links, unbuilt)
    staged = plan_stage(setup, installed)

    results: list[StepResult] = [domain, cleaned, installers, *claims]
    results += libraries, shared_files, compiled, launchers, man_pages, receipts
    results += catalogue, tidied_manuals, documented, other_formats, links, warned, checked, staged
    return *results, plan_leftovers(setup, compiled, tuple(results))
