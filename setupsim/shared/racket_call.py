"""How Racket is to be started for an installation."""

import os

from setupsim.shared.confinement import scope_boundary
from setupsim.shared.context import Context
from setupsim.steps.manuals.index import INDEX_NAME
from setupsim.values.boundary import Boundary
from setupsim.values.paths import child, is_within
from setupsim.values.plan import RacketCall


def racket_call(context: Context) -> RacketCall | None:
    racket, sandbox, options, installation = context.racket, context.sandbox, context.options, context.installation
    if not racket:
        return None
    call = RacketCall((racket.command,), home=os.path.dirname(racket.collects), stage=options.destdir)
    if sandbox:
        call = RacketCall(
            (racket.command, "-G", os.path.dirname(sandbox.config_file), "-A", sandbox.prefix),
            variables={"PLTUSERHOME": os.path.join(sandbox.prefix, ".cache", "home")},
            config=sandbox.working_config if options.destdir else None,
            home=os.path.join(sandbox.prefix, "main"),
        )
    staleness = context.staleness
    return call._replace(
        guard=_guard(context),
        world=(installation.layout, installation.platform, racket, installation.prefix),
        limits=context.limits,
        bootstrap=staleness.stale_compiler_libraries() if staleness else (),
        avoid_main_docs=options.avoid_main or not context.may_change(child(installation.main.doc, INDEX_NAME)),
    )


def _guard(context: Context) -> Boundary:
    """What packages' own code is kept from changing: lower layers, and the live installation when staging."""
    installation = context.installation
    scopes = installation.main, installation.user
    rules = (
        context.scope_boundary if context.selection.scopes == scopes else scope_boundary(installation, scopes)
    ).rules
    if context.options.destdir:
        (stage,) = context.boundary.rules
        rules = {directory: False for directory in rules if not is_within(directory, stage)} | {stage: True}
    return Boundary({} if all(rules.values()) else rules)
