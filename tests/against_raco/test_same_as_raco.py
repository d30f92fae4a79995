"""Two copies of one installation, one set up by each tool, must end up alike."""

import shutil

import pytest

from setupsim.model.releases import Feature
from tests.support.installations import original
from tests.support.trees import launched, make, meanings, package, stamps

DESKTOP = "[Desktop Entry]\nExec=paint --new %f\nName=Paint\n\n"


def add_packages(racket):
    sources = racket.root / "sources"
    tools = package(
        sources / "tools",
        """(define racket-launcher-names '("Fine Tool" "it's"))
           (define racket-launcher-flags '(("-l-" "tools" "$HOME `x` \\\\") ("-e" "'a")))
           (define mzscheme-launcher-names '("old")) (define mzscheme-launcher-libraries '("main.rkt"))
           (define gracket-launcher-names '("Paint" "bare"))
           (define gracket-launcher-libraries '("paint.rkt" "main.rkt"))
           (define gracket-launcher-flags '(("-l-" "tools/paint") ("-display" ":1" "-iconic" "-z")))
           (define mred-launcher-names '("older")) (define mred-launcher-libraries '("main.rkt"))
           (define copy-foreign-libs '("deep/not-elf.so")) (define move-foreign-libs '("moved.so"))
           (define copy-shared-files '("data")) (define move-shared-files '("moved-data"))
           (define copy-man-pages '("tool.1" "tool.conf.5")) (define move-man-pages '("old.1"))
           (define compile-omit-paths '("omitted" "a/b" #rx"skip"))""",
        dict.fromkeys(["main.rkt", "paint.rkt"], "#lang racket/base")
        | dict.fromkeys(
            ["deep/not-elf.so", "moved.so", "data/a/b", "moved-data/c", "tool.1", "tool.conf.5", "old.1"], "text"
        )
        | {"paint.desktop": DESKTOP, "paint.png": b"\x89PNG", "paint.wmclass": "Paint\n"},
    )
    for index, name in enumerate(["omitted", "a/b", "a/c", "a/c/skipped", "doc", ".hidden", "CVS"]):
        package(tools / name, f"""(define copy-shared-files '("{index}.txt"))""", {f"{index}.txt": name})
    several = package(sources / "several", "(define collection 'multi)")
    package(
        several / "one",
        """(define install-platform 'windows) (define copy-shared-files '("w")) (define copy-man-pages '("w.1"))""",
        {"w": "", "w.1": ""},
    )
    package(
        several / "two",
        """(define compile-omit-paths 'all) (define install-platform #px"linux$") (define copy-shared-files '("l"))""",
        {"l": ""},
    )
    package(several / "json/extra", "(define raco-commands '())")
    racket.link(tools, several)
    racket.link(
        package(
            sources / "wide",
            """(define gracket-launcher-names '("Wide")) (define gracket-launcher-libraries '("w.rkt"))
        (define move-foreign-libs '("w.so"))""",
            {"w.rkt": "#lang racket/base", "w.desktop": DESKTOP, "w.ico": "i", "w.so": "w"},
        ),
        main=True,
    )
    package(racket.user / "collects/rooted", """(define copy-shared-files '("r"))""", {"r": "r"})


class Twins:
    def __init__(self, new_installation, prepare, **kinds):
        self.theirs, self.ours = new_installation("theirs", **kinds), new_installation("ours", **kinds)
        self.both(prepare)
        self.start = stamps(self.theirs.root), stamps(self.ours.root)

    def both(self, change):
        change(self.theirs)
        change(self.ours)

    def agree(self, *flags, raco=None):
        done = self.theirs.raco_setup(*(raco or flags))
        assert done.returncode == 0, done.stderr
        plan = self.ours.run_as_planned(self.ours.root, *flags)
        assert [d for d in plan.diagnostics if d["severity"] == "error"] == []
        assert meanings(self.ours.root, self.start[1]) == meanings(self.theirs.root, self.start[0])
        return plan


def test_file_steps_and_clean_on_the_full_distribution(new_installation):
    twins = Twins(new_installation, add_packages, packages=True)
    assert len(twins.agree("-nDiIK").pending) > 25

    def compile_and_litter(racket):
        module = racket.root / "sources/outside/used.rkt"
        make(module.parent, {"used.rkt": "#lang racket/base", "unused.rkt": "#lang racket/base"})
        make(
            racket.root / "sources/tools",
            {"main.rkt": '#lang racket/base (require "../outside/used.rkt")', "compiled/x/kept": ""},
        )
        package(
            racket.root / "sources/several/three",
            """(define clean '("out" "log"))""",
            {"out/a": "", "out/b/kept": "", "log": "", "compiled/kept": ""},
        )
        package(
            racket.root / "sources/several/virtual", "(define assume-virtual-sources #t)", {"sub/compiled/kept.zo": ""}
        )
        modules = racket.root / "sources/tools/main.rkt", module.with_name("unused.rkt")
        assert racket.run_racket("-l-", "raco", "make", *modules).returncode == 0

    twins.both(compile_and_litter)
    twins.start = stamps(twins.theirs.root), stamps(twins.ours.root)
    # --fast-clean is --clean without minutes of loading raco itself from source.
    twins.agree("--clean", "scribble/html", "three", raco=["--fast-clean", "scribble/html", "three"])
    plan = twins.agree("--clean", raco=["--fast-clean"])
    assert twins.ours.root / "sources/outside/compiled/used_rkt.zo" in plan.paths("deletes")
    assert len(plan.paths("deletes")) > 1000


@pytest.mark.parametrize(
    "flags", [("tools",), ("-U",), ("--only", "--tidy"), ("-xF", "-l", "two", "wide"), ("--avoid-main",)], ids=" ".join
)
def test_selection(new_installation, flags):
    Twins(new_installation, add_packages).agree("-nDiIK", *flags)


def test_tidying(new_installation):
    twins = Twins(new_installation, add_packages)
    twins.agree("-nDiIK")
    twins.both(lambda racket: shutil.rmtree(racket.root / "sources/wide"))
    # What was moved from a checkout that is gone stays, since that may only have been renamed.
    (twins.ours.root / "lib/w.so").unlink()
    # Where a package still exists, raco setup would delete the only copy of what was moved.
    still_moved = """(define move-foreign-libs '("moved.so")) (define move-shared-files '("moved-data"))
                     (define move-man-pages '("old.1")) (define copy-man-pages '("tool.1"))"""
    twins.both(lambda racket: package(racket.root / "sources/tools", still_moved))
    twins.both(lambda racket: make(racket.root / "share", {"links.rktd": "()"}))
    assert twins.ours.root / "bin/wide" in twins.agree("-nDiIK", "--tidy", "one").paths("deletes")
    assert twins.ours.user / "lib/not-elf.so" in twins.agree("-nDiIK").paths("deletes")


def relative(racket):
    racket.configure(absolute=False)


def config_tethered(racket):
    racket.configure(
        " ".join(f'(config-tethered-{role}-dir . "../tether")' for role in ("console-bin", "gui-bin", "apps"))
    )


def addon_tethered(racket):
    settings = " ".join(f'(addon-tethered-{role}-dir . "../tether")' for role in ("console-bin", "gui-bin"))
    make(racket.home / "addon", {"etc/config.rktd": f"#hash({settings})"})


def layered(racket):
    if original().has(Feature.MOVED_FILE_STAYS_IN_LAYER):  # since when raco setup fails on a lower layer's moved file
        info = racket.root / "sources/wide/info.rkt"
        info.write_text(info.read_text().replace("move-", "copy-"))
    assert racket.raco_setup("-nDiIKU").returncode == 0
    own = " ".join(f'({role}-dir . "../layer/{role}")' for role in ("bin", "lib", "share", "man", "doc"))
    below = " ".join(f'({role}-search-dirs . (#f "../{role}"))' for role in ("bin", "lib", "share", "man", "doc"))
    racket.configure(f'{own} {below} (links-search-files . (#f "../share/links.rktd"))')
    upper = package(
        racket.root / "layer/upper", """(define racket-launcher-names '("up")) (define racket-launcher-flags '(()))"""
    )
    make(racket.root, {"layer/share/links.rktd": f'(("upper" "{upper}") ("future" "absent" #rx"^0"))'})


@pytest.mark.parametrize("arrange", [relative, config_tethered, addon_tethered, layered])
def test_kinds_of_installation(new_installation, arrange):
    Twins(new_installation, lambda racket: (add_packages(racket), arrange(racket))).agree("-nDiIK")


def test_what_raco_set_up_needs_nothing_more(core):
    add_packages(core)
    core.configure(absolute=False)
    assert core.raco_setup("-nDiIK").returncode == 0
    assert core.plan("-nDiIK").pending == []


def test_pltcollects_adds_a_collection_root(small, tmp_path, monkeypatch):
    package(tmp_path / "more/extra", """(define copy-shared-files '("e"))""", {"e": "e"})
    monkeypatch.setenv("PLTCOLLECTS", f"{tmp_path}/more:")
    small.run("-nDiIK", "--avoid-main")
    assert (small.user / "share/e").exists() and (tmp_path / "more/info-domain/compiled/cache.rktd").exists()


@pytest.mark.parametrize("configured", [False, True])
def test_launchers_for_every_variant(new_installation, configured):
    other, suffix = ("3m", "bc") if original().variant == "cs" else ("cs", "cs")
    suffix = "-two" if configured else suffix

    def add_variant(racket):
        add_packages(racket)
        package(
            racket.user / "collects/dotted",
            """(define racket-launcher-names '("a.sh")) (define racket-launcher-flags '(()))""",
        )
        racket.configure(f'({other}-suffix . "-Two")' * configured)
        make(racket.root, {f"bin/racket{suffix}": "", f"lib/gracket{suffix}": ""})

    twins = Twins(new_installation, add_variant)
    twins.agree("-nDiIK")
    assert launched(twins.ours.user / f"bin/a{suffix}")[0] == f"{twins.ours.racket}{suffix}"
    twins.both(lambda racket: (racket.root / f"bin/racket{suffix}").unlink())
    assert twins.ours.user / f"bin/old{suffix}" in twins.agree("-nDiIK").paths("deletes")
