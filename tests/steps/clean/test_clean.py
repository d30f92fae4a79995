from tests.support.trees import make, package


def dep(*sources):
    return '("8.7" ta6le ("a" . "b") ' + " ".join(sources) + ")"


def test_a_link_out_of_the_collection_is_refused(small, tmp_path):
    outside = make(tmp_path / "outside", {"victim": ""})
    source = package(tmp_path / "p", """(define clean '("compiled" "out/victim" "own"))""", {"own": ""})
    for name in "compiled", "out":
        (source / name).symlink_to(outside)
    small.link(source, package(tmp_path / "q", """(define clean '("../outside"))"""))
    assert small.fail("--clean", "--avoid-main").count("[outside-scope]") == 3
    assert (outside / "victim").exists() and not (source / "own").exists()


def test_the_walk_is_transitive_and_needs_both_files(core, tmp_path):
    def used(name):
        return f'#"{tmp_path}/outside/{name}.rkt"'

    files = {f"{name}_rkt.zo": "" for name in "abcde"}
    files |= {
        "a_rkt.dep": dep(f"(indirect . {used('b')})", used("c")),
        "b_rkt.dep": dep(used("a")),
        "d_rkt.dep": dep(),
        "e_rkt.dep": dep(),
    }
    compiled = make(tmp_path / "outside/compiled", files)
    core.link(package(tmp_path / "p", "", {"compiled/m_rkt.dep": dep(used("a"), f"(ext . {used('d')})")}))

    def reached(*flags):
        return sorted(path.name for path in core.plan("--clean", *flags).paths("deletes") if path.parent == compiled)

    assert reached() == ["a_rkt.dep", "a_rkt.zo", "b_rkt.dep", "b_rkt.zo"]
    assert reached("p") == reached("--avoid-main") == reached("-U") == []


def test_in_a_sandbox_the_walk_stays_inside(sandbox, tmp_path):
    outside = make(tmp_path / "outside", {"compiled/a_rkt.zo": "", "compiled/a_rkt.dep": dep()})
    source = package(sandbox.sources / "p", "", {"m.rkt": "", "compiled/m_rkt.dep": dep(f'#"{outside}/a.rkt"')})
    sandbox.run("-n")
    assert sandbox.run_as_planned(tmp_path, "--clean").paths("deletes") == {sandbox.user / "pkgs/p/compiled/m_rkt.dep"}
    assert (source / "compiled/m_rkt.dep").exists() and (outside / "compiled/a_rkt.zo").exists()
