"""One mistake at a random place in a random graph of modules and manuals. SETUPSIM_MISTAKES asks for more of them."""

import random
import shutil

import pytest

import setupsim
from tests.against_raco.histories.playing import seeds
from tests.support.mistakes import HELPERS, MISTAKES, ModuleFailure, logging_to
from tests.support.modules import MODULE
from tests.support.trees import files_in, make, package

MANUAL_MISTAKES = {
    "raising section": ModuleFailure("it broke", '@(list (error "it broke"))'),
    "unbound name in a section": ModuleFailure("bolt: unbound identifier", "@bolt{text}"),
}
# Each is a way to require a module that the planner can see less of than the one before.
_REQUIRES = '(require "{}.rkt")', "(require p/{})", "(define-syntax-rule (use-{0} m) (require m)) (use-{0} p/{0})"


class Graph:
    def __init__(self, chance, directory, log, manuals):
        names = chance.sample([f"m{letter}" for letter in "abcdefghij"], chance.randint(4, 10))
        self.imports, self.texts = {}, {}
        for index, name in enumerate(names):
            used = chance.sample(names[:index], min(index, chance.randint(0, 2)))
            forms = [chance.choice(_REQUIRES).format(other) for other in used]
            self._add(f"{name}.rkt", used, "\n".join([MODULE, *forms, logging_to(log, name)]))
        for name in manuals:
            used = chance.choice(names)
            self._add(f"{name}-part.scrbl", [used], f'#lang scribble/base\n@(require "{used}.rkt") @title{{Part}}')
            self._add(f"{name}.scrbl", [], f'#lang scribble/base\n@title{{T}} @include-section["{name}-part.scrbl"]')
            self.imports[f"{name}.scrbl"].append(f"{name}-part.scrbl")
        entries = " ".join(f'("{name}.scrbl")' for name in manuals)
        self.directory = package(directory, f"(define scribblings '({entries}))", self.texts | HELPERS)

    def _add(self, file, used, text):
        self.imports[file], self.texts[file] = [f"{name}.rkt" for name in used], text

    def needing(self, file):
        """It, and all that need it."""
        return {file}.union(*(self.needing(user) for user, used in self.imports.items() if file in used))

    def outputs(self):
        files = (path for path in files_in(self.directory) if path.suffix in (".zo", ".dep", ".html"))
        return {path.relative_to(self.directory): path.read_bytes() for path in files}

    def is_built(self, file):
        return (self.directory / "compiled" / f"{file.replace('.', '_')}.zo").exists()


@pytest.mark.parametrize("seed", seeds("SETUPSIM_MISTAKES", 3))
def test_one_mistake_at_random(request, tmp_path, seed):
    chance, log = random.Random(seed), tmp_path / "log"
    manuals = ["one", "two"][: chance.randint(1, 2)] if seed % 4 == 3 else []
    racket = request.getfixturevalue("full" if manuals else "small")
    graph = Graph(chance, tmp_path / "p", log, manuals)
    racket.link(graph.directory)
    jobs = str(chance.randint(1, 4))

    def run():
        log.write_text("")
        return setupsim.run(*racket.where, "-iIK", "--avoid-main", "-j", jobs, "p")

    is_first_build = chance.random() < 0.5
    if not is_first_build:
        assert run().ok
    clean = graph.outputs()

    victim = chance.choice([file for file in graph.texts if file.endswith((".rkt", "-part.scrbl"))])
    users = graph.needing(victim)
    closing = chance.choice(sorted(file for file in users if file.endswith(".rkt")) or [""])
    cycle = ModuleFailure("form a cycle", f'(require "{closing}")')
    kind, mistake = chance.choice([*(MISTAKES | {"cycle": cycle} if closing else MANUAL_MISTAKES).items()])
    print(f"{kind} in {victim}, with -j {jobs}")
    make(graph.directory, {victim: mistake.into(graph.texts[victim])})

    (error,) = run().diagnostics
    blamed = {file for file in users if closing in graph.needing(file)} if kind == "cycle" else {victim}
    assert error.file in {str(graph.directory / file) for file in blamed} and mistake.says in error.message
    attempts = log.read_text().split()
    assert len(attempts) == len(set(attempts)) and (not is_first_build or _all_else_is_built(graph, users, manuals))
    if kind != "raising section":
        counted = {name.removeprefix(f"{graph.directory}/") for name in (error.file, *error.not_built)}
        wanted = {f"doc:{file[:3]}" if file[3:] == ".scrbl" else file for file in users}
        assert {file for file in wanted if "part" not in file} <= counted <= wanted

    make(graph.directory, {victim: graph.texts[victim]})
    assert run().diagnostics == ()
    mended = graph.outputs()
    if is_first_build:
        for folder in graph.directory / "compiled", graph.directory / "doc", racket.user / "doc":
            shutil.rmtree(folder, ignore_errors=True)
        assert run().ok
        clean = graph.outputs()
    assert [path for path in clean | mended if clean.get(path) != mended.get(path)] == []


def _all_else_is_built(graph, users, manuals):
    pages = [graph.directory / "doc" / name / "index.html" for name in manuals if f"{name}.scrbl" not in users]
    modules = [file for file in graph.texts if file not in users and file.endswith(".rkt")]
    return all(map(graph.is_built, modules)) and all(page.exists() for page in pages)
