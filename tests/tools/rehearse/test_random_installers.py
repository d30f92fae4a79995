"""Drawn installers: a rehearsal changes nothing, and reports just what a real run then does."""

import json
import os
import random
import shlex
import shutil

import pytest

from tests.support.modules import MODULE
from tests.support.trees import make, package, stamps
from tests.support.views import difference, everything_in, needs_view
from tests.tools.rehearse.test_plans import net

pytestmark = needs_view
SEED = int(os.environ.get("SETUPSIM_SEED", 0))
COUNT = int(os.environ.get("SETUPSIM_REHEARSALS", 3))
FILES = "a", "b", "d/a", "d/e/a", "d/e/b b", "f/é"
NAMES = *FILES, "d", "d/e", "f", "new", "d/new", "new/a"
# Each in Racket, and for a shell.
OPERATIONS = {
    "write": ("(display-to-file {text} {path} #:exists 'truncate)", "printf {text} > {path}"),
    "append": ("(display-to-file {text} {path} #:exists 'append)", "printf {text} >> {path}"),
    "rename": ("(rename-file-or-directory {path} {other} #t)", "mv -T {path} {other}"),
    "delete": ("(delete-directory/files {path})", "rm -r {path}"),
    "folder": ("(make-directory* {path})", "mkdir -p {path}"),
    "link": ('(make-file-or-directory-link "d" {path})', "ln -sT d {path}"),
    "mode": ("(file-or-directory-permissions {path} #o750)", "chmod 750 {path}"),
}
WEIGHTS = 4, 3, 5, 3, 2, 1, 1


def drawn_step(draw, areas):
    direct, through_shell = OPERATIONS[draw.choices(list(OPERATIONS), WEIGHTS)[0]]
    area = draw.choice(areas)
    values = {
        "path": area / draw.choice(NAMES),
        "other": area / draw.choice(NAMES),
        "text": draw.choice(["old", "new"]),
    }
    if draw.random() < 0.5:
        step = direct.format(**{name: json.dumps(str(value)) for name, value in values.items()})
    else:
        command = through_shell.format(**{name: shlex.quote(str(value)) for name, value in values.items()})
        step = f"(system {json.dumps(command)})"
    return f"(with-handlers ([exn:fail:filesystem? void]) {step})"


def test_random_installers(core, tmp_path):
    source = tmp_path / "p"
    core.link(source, main=True)
    areas = [source / "data", core.root / "share/data", core.user / "data", core.home / "data", tmp_path / "data"]
    watched = source, core.root / "share", core.home, tmp_path / "data"
    kinds = "pre-install", "install", "post-install"
    changes = 0
    for seed in range(SEED, SEED + COUNT):
        draw = random.Random(seed)
        for area in areas:
            shutil.rmtree(area, ignore_errors=True)
            make(area, dict.fromkeys(FILES, "old"))
        chosen = draw.sample(kinds, draw.randint(1, 3))
        module = MODULE + "(require racket/file racket/system)\n"
        for kind in chosen:
            steps = "\n".join(drawn_step(draw, draw.sample(areas, 2)) for _ in range(draw.randint(3, 10)))
            module += f"(provide {kind}er) (define ({kind}er home)\n{steps})\n"
        package(source, " ".join(f'(define {kind}-collection "i.rkt")' for kind in chosen), {"i.rkt": module})
        flags = "-nDK", "-j1", "p"  # bytecode is compared elsewhere, and would double the cost
        untouched, before = [stamps(folder) for folder in watched], everything_in(*watched)
        plan = core.plan("--rehearse", *flags)
        if [stamps(folder) for folder in watched] != untouched or everything_in(*watched) != before:
            pytest.fail(f"seed {seed} changed something real:\n{module}")
        core.run(*flags)
        after = everything_in(*watched)
        real = difference(before, after)
        reported = net(plan)
        # One installer may put back what another has changed.
        reported["modified"] = [
            path for path in reported["modified"] if len(chosen) == 1 or before[path] != after[path]
        ]
        assert (reported, plan.codes) == (real, []), f"seed {seed}:\n{module}"
        changes += sum(map(len, real.values()))
    assert changes > COUNT
