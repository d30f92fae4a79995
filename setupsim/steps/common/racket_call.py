"""How Racket is to be started for an installation."""

import os

from setupsim.core.boundary import Boundary
from setupsim.core.paths import child, is_within, resolve
from setupsim.fs.cache import fingerprint
from setupsim.model.bytecode.locations import DRIVER_LIBRARIES, Locations
from setupsim.model.environment import compiler_settings
from setupsim.model.layout import INDEX_NAME
from setupsim.racket.call import RacketCall
from setupsim.racket.start import Start
from setupsim.steps.common.confinement import scope_boundary
from setupsim.steps.common.setup import Setup
from setupsim.targets.checkout.overlay_builder import overlay_for


def racket_call(setup: Setup) -> RacketCall | None:
    racket = setup.racket
    sandbox = setup.sandbox
    options = setup.options
    installation = setup.installation
    if not racket:
        return None
    start = Start((racket.command,), overlay=overlay_for(installation), stage=setup.target.stage)
    home = os.path.dirname(racket.collects)
    if sandbox:
        start = Start(
            (racket.command, "-G", os.path.dirname(sandbox.config_file), "-A", sandbox.prefix),
            sandbox=sandbox.prefix,
            config=None if setup.target.is_in_final_place else sandbox.working_config,
        )
        home = os.path.join(sandbox.prefix, "main")
    start = start._replace(
        guard=_guard(setup),
        settings=(installation.layout_version, installation.search_path.version),
        libraries=_driver_libraries(setup),
        cache=setup.disk.cache.directory,
    )
    return RacketCall(
        start,
        home,
        installation_data=installation.installation_data,
        limits=setup.limits,
        avoid_main_docs=options.avoid_main or not setup.may_change(child(installation.main.doc, INDEX_NAME)),
    )


def _driver_libraries(setup: Setup) -> str:
    """Identify the bytecode that the drivers run on. Each hash covers the module's imports too."""
    assert setup.racket
    locations = Locations(setup.installation, None)
    stems = [locations.existing(resolve(setup.racket.collects, name)) for name in DRIVER_LIBRARIES]
    hashes = [locations.compiled_hash(stem, setup.racket.own_machine) for stem in stems]
    return fingerprint((setup.racket.own_machine, hashes, compiler_settings())) if all(hashes) else ""


def _guard(setup: Setup) -> Boundary:
    """Say what packages' own code is kept from changing: lower layers, and the live installation when staging."""
    installation = setup.installation
    scopes = installation.main, installation.user
    if setup.selection.scopes == scopes:
        rules = setup.selection.boundary.rules
    else:
        rules = scope_boundary(installation, scopes).rules
    if setup.target.stage:
        (stage,) = setup.boundary.rules
        rules = {directory: False for directory in rules if not is_within(directory, stage)} | {stage: True}
    return Boundary({} if all(rules.values()) else rules)
