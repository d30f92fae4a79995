"""Finding the installation or sandbox that a run is about."""

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.options import Options
from setupsim.core.platforms import Platform, host_platform
from setupsim.fs.disk import Disk
from setupsim.model.installation import Installation
from setupsim.model.probe import probe
from setupsim.model.releases import Feature, Release
from setupsim.model.sources import is_sandbox
from setupsim.targets.checkout.finding import find_checkout
from setupsim.targets.sandbox.contents import Sandbox


def open_installation(options: Options, disk: Disk) -> tuple[Installation, Sandbox | None]:
    racket = probe(disk, options.racket) if options.racket else None
    if racket:
        _require_flags(options, racket.release)
    platform = racket.platform if racket else host_platform()
    if options.platform:
        platform = Platform(options.platform, platform.variant)
    sandbox = None
    if options.prefix and options.clean and options.keep_packages and not is_sandbox(disk, options.prefix):
        raise SetupError(Place(options.prefix).warning("not-found", "there is no sandbox here to clean"))
    if options.prefix:
        sandbox = Sandbox(disk, options, racket if racket and platform.runs_on(racket.platform) else None, platform)
        installation = sandbox.installation()
    elif racket:
        installation = Installation.of(disk, racket, platform)
        if options.modules:
            installation = installation.with_checkout(find_checkout(installation, options.modules))
    else:
        advice = "name one with --racket, or set packages up in a sandbox with --from"
        raise SetupError(Place().error("no-racket", "there is no Racket installation to set up", advice))
    return installation, sandbox


def _require_flags(options: Options, release: Release) -> None:
    given = {
        Feature.RECOMPILE_CACHE: options.recompile_cache,
        Feature.DOC_MARKDOWN: options.doc_markdown,
        Feature.ONLY_EXTRA_DOCS: options.only_extra_docs,
    }
    for feature, value in given.items():
        if value and not release.has(feature):
            message = f"{feature.subject} needs Racket {feature.since}, and this is {release.version}"
            advice = "leave it out, or name a newer one with --racket"
            raise SetupError(Place().error("needs-newer-racket", message, advice))
