"""Shared files."""

from setupsim.framework.reuse import step
from setupsim.framework.setup import Setup
from setupsim.receipts.claims import Claims, Installed
from setupsim.receipts.copies import Copies
from setupsim.values.actions import Kind
from setupsim.values.paths import child
from setupsim.world.layout import Scope


@step(Claims)
def claim_shared_files(setup: Setup) -> Claims:
    return _SharedFiles(setup).claim_all()


@step(Installed)
def plan_shared_files(setup: Setup, claims: tuple[Claims, ...], earlier: tuple[Installed, ...]) -> Installed:
    return _SharedFiles(setup, claims, earlier).install_all()


class _SharedFiles(Copies):
    """Copies into `share`."""

    kind = Kind("shared-file", "Shared files", chained=True)
    noun = "shared-files"
    role = "share"

    def receipt_file(self, scope: Scope) -> str:
        return child(scope.share, "shares.rktd")
