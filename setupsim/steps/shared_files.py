"""Shared files."""

from setupsim.shared.claims import Claims, Installed
from setupsim.shared.copies import Copies
from setupsim.shared.setup import Setup
from setupsim.values.actions import Kind, Phase
from setupsim.values.paths import child
from setupsim.world.layout import Scope


def claim_shared_files(setup: Setup) -> Claims:
    return _SharedFiles(setup).claim_all()


def plan_shared_files(setup: Setup, claims: tuple[Claims, ...], earlier: tuple[Installed, ...]) -> Installed:
    return _SharedFiles(setup, claims, earlier).install_all()


class _SharedFiles(Copies):
    kind = Kind("shared-file", "Shared files", Phase.BUILD, 30, chained=True)
    noun, role = "shared-files", "share"

    def receipt_file(self, scope: Scope) -> str:
        return child(scope.share, "shares.rktd")
