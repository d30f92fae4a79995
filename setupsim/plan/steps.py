"""The steps, each called with the results that it needs."""

from setupsim.core.actions import Phase
from setupsim.steps.clean.step import plan_clean
from setupsim.steps.clean.temporary_files import plan_leftovers
from setupsim.steps.common.results import StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.compile.step import plan_compiling
from setupsim.steps.deps.step import plan_dependency_check
from setupsim.steps.docs.catalogue import find_manuals
from setupsim.steps.docs.links import find_links
from setupsim.steps.docs.other_formats import plan_other_formats
from setupsim.steps.docs.step import plan_manuals
from setupsim.steps.docs.tidying import tidy_manuals
from setupsim.steps.docs.warnings import find_manual_warnings
from setupsim.steps.files.foreign_libs import ForeignLibraries
from setupsim.steps.files.info_domain import plan_info_domain
from setupsim.steps.files.man_pages import ManPages
from setupsim.steps.files.receipt_step import claim_files, plan_files
from setupsim.steps.files.receipts import plan_receipts
from setupsim.steps.files.shared_files import SharedFiles
from setupsim.steps.installers.step import plan_installers
from setupsim.steps.launchers.step import Launchers
from setupsim.steps.sandbox.step import plan_sandbox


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
    sandboxed = plan_sandbox(setup, installed)

    results: list[StepResult] = [domain, cleaned, installers, *claims]
    results += libraries, shared_files, compiled, launchers, man_pages, receipts
    results += catalogue, tidied_manuals, documented, other_formats, links, warned, checked, sandboxed
    return *results, plan_leftovers(setup, compiled, tuple(results))
