"""Diagnostics for where a view has made a run differ from a real one."""

import os
import re
from collections.abc import Iterable, Iterator

from setupsim.core.actions import INSTALLER_KINDS, Action
from setupsim.core.diagnostics import Diagnostic, Place
from setupsim.tools.rehearse.observing import ObservedRun
from setupsim.tools.rehearse.protocol import LEFT_FAKEROOT

_READ_ONLY = re.compile(r"Read-only file system|errno=30\b")
_SHOWN = 10  # lines
_NO_WRITES = "a private view allows writes only to the installation, the packages, and the home and temporary folders"
_NO_NETWORK = "a private view has no network"


def diagnostics_of(run: ObservedRun) -> list[Diagnostic]:
    """List a run's diagnostics, and what its view did not allow."""
    errors = [explained(diagnostic, run) for diagnostic in run.result.diagnostics]
    return [*errors, *refused_writes(run), *network_uses(run), *lack_of_monitor(run)]


def explained(diagnostic: Diagnostic, run: ObservedRun) -> Diagnostic:
    """Add to an error that the view may be its cause."""
    actions = [name for name, errors in run.errors.items() if diagnostic in errors]
    remarks = []
    if mentions_read_only_error(diagnostic.message) or any(name in run.refused for name in actions):
        remarks.append(_NO_WRITES)
    if any(name in run.connections for name in actions):
        remarks.append(_NO_NETWORK)
    if diagnostic.code == "installer-error" and LEFT_FAKEROOT in os.environ:
        remarks.append("in a private view, installers run without fakeroot, and cannot give a file another owner")
    lines = (f"{remark}; a real run may not meet this error" for remark in remarks)
    return diagnostic._replace(message="\n".join([diagnostic.message, *lines]))


def mentions_read_only_error(text: str) -> bool:
    return bool(_READ_ONLY.search(text))


def refused_writes(run: ObservedRun) -> Iterator[Diagnostic]:
    for action in run.actions:
        if paths := run.refused.get(action.id):
            heading = f"{_subject(action)} tried to write what the view keeps read-only, so a real run may do more"
            yield listing(Place(), "writes-outside", heading, paths)


def network_uses(run: ObservedRun) -> Iterator[Diagnostic]:
    for action in run.actions:
        if addresses := run.connections.get(action.id):
            heading = f"{_subject(action)} tried to use the network; {_NO_NETWORK}, so a real run may do more"
            yield listing(Place(), "uses-network", heading, addresses)


def lack_of_monitor(run: ObservedRun) -> Iterator[Diagnostic]:
    if run.unmonitored and any(action.observed and action.kind in INSTALLER_KINDS for action in run.actions):
        message = f"attempts to write outside the view, or to use the network, could not be seen: {run.unmonitored}"
        yield Place().warning("no-monitor", message)


def listing(place: Place, code: str, heading: str, lines: Iterable[str], advice: str = "") -> Diagnostic:
    """Make a warning from a heading and some lines. Only the first few lines are shown without -v."""
    listed = list(lines)
    warning = place.warning(code, "\n".join([heading, *listed[:_SHOWN]]), advice)
    return warning._replace(details=tuple(listed[_SHOWN:]))


def _subject(action: Action) -> str:
    return f"the {action.kind}er of {action.name}" if action.kind in INSTALLER_KINDS else action.id
