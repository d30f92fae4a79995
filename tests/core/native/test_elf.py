import shutil
import struct
import subprocess
import sys

import pytest
from elftools.elf.elffile import ELFFile

from tests.support.command import needs
from tests.support.native import CORE, USER, build
from tests.support.trees import package

pytestmark = needs("clang", "gcc", "ld.bfd", "ld.gold", "ld.lld")
TAGS = {"DT_RPATH": "-Wl,--disable-new-dtags", "DT_RUNPATH": "-Wl,--enable-new-dtags"}


def libraries(sandbox, tmp_path, *flags, source=USER, compiler="clang", rpath="$ORIGIN", verb="copy"):
    """A user-scope library, and the arguments that put its dependency in the installation scope."""
    core = build(tmp_path / "core/libcore.so", CORE, *flags, compiler=compiler)
    package(core.parent, """(define copy-foreign-libs '("libcore.so"))""")
    user = build(
        sandbox.sources / "p/libuser.so",
        source,
        f"-L{core.parent}",
        "-lcore",
        f"-Wl,-rpath,{rpath}",
        *flags,
        compiler=compiler,
    )
    package(user.parent, f"""(define {verb}-foreign-libs '("libuser.so"))""")
    return user, ("--from-main", core.parent)


def search_paths(library):
    with library.open("rb") as stream:
        tags = ELFFile(stream).get_section_by_name(".dynamic").iter_tags()
        return {tag["d_tag"]: getattr(tag, tag["d_tag"][3:].lower()) for tag in tags if tag["d_tag"] in TAGS}


def call(library, name="answer"):
    program = "import ctypes, sys; print(getattr(ctypes.CDLL(sys.argv[1]), sys.argv[2])())"
    return int(subprocess.check_output([sys.executable, "-c", program, library, name]))


@pytest.mark.parametrize("tag", TAGS)
@pytest.mark.parametrize("linker", ["bfd", "gold", "lld"])
def test_a_user_library_loads_and_finds_its_dependency(sandbox, tmp_path, linker, tag):
    # Linkers store a name that ends another string as that string's tail.
    source = USER + "int GIN(void) { return 7; }"
    original, main = libraries(
        sandbox, tmp_path, f"-fuse-ld={linker}", "-Wl,-O2", TAGS[tag], source=source, compiler="gcc"
    )
    original.chmod(0o750)
    plan = sandbox.run_as_planned(tmp_path, *main)
    installed, wanted = sandbox.user / "lib/libuser.so", f"$ORIGIN:{sandbox.main}/lib"
    assert plan["foreign-lib:libuser.so"]["rewrites"] == [
        {"file": str(installed), "what": tag, "old": "$ORIGIN", "new": wanted}
    ]
    assert search_paths(installed) == {tag: wanted} and installed.stat().st_mode & 0o777 == 0o750
    assert (call(installed), call(installed, "GIN")) == (42, 7) and plan.diagnostics == []


@pytest.mark.parametrize(
    "target",
    ["i386-linux", "arm-linux-gnueabihf", "aarch64-linux", "powerpc-linux", "powerpc64-linux", "riscv64-linux"],
)
def test_other_processors(sandbox, tmp_path, target):
    _, main = libraries(
        sandbox, tmp_path, "-target", target, "-fuse-ld=lld", "-mno-relax" if "riscv" in target else "-O"
    )
    platform = target.split("-")[0].replace("powerpc", "ppc") + "-linux"
    assert sandbox.run_as_planned(tmp_path, *main, "--platform", platform).diagnostics == []
    assert search_paths(sandbox.user / "lib/libuser.so") == {"DT_RUNPATH": f"$ORIGIN:{sandbox.main}/lib"}
    assert sandbox.plan(*main, "--platform", "s390x-linux").codes == ["wrong-architecture"] * 2


def test_other_search_paths_and_the_installation_scope_are_left_alone(sandbox, tmp_path):
    original, main = libraries(sandbox, tmp_path, rpath="$ORIGIN/../elsewhere")
    assert "libuser.so needs libcore.so, which is found nowhere" in sandbox.run(*main).err
    assert (sandbox.user / "lib/libuser.so").read_bytes() == original.read_bytes()
    original, main = libraries(sandbox, tmp_path)
    sandbox.run(*main, "--from-main", original.parent)
    assert (sandbox.main / "lib/libuser.so").read_bytes() == original.read_bytes()


def test_a_rewritten_library_is_recognized_without_the_cache(sandbox, tmp_path):
    _, main = libraries(sandbox, tmp_path, verb="move")
    sandbox.run("-n", *main)
    shutil.rmtree(sandbox.prefix / ".cache")
    assert sandbox.plan("-n", *main).pending == []


@pytest.mark.parametrize("length", [10, 100, -100])
def test_a_truncated_library_is_not_installed(sandbox, tmp_path, length):
    original, main = libraries(sandbox, tmp_path)
    original.write_bytes(original.read_bytes()[:length])
    assert "sources/p/libuser.so: error: this ELF file is truncated" in sandbox.fail(*main)
    assert not (sandbox.user / "lib/libuser.so").exists()


@pytest.mark.parametrize(
    "content", [b"", b"INPUT(libx.so.1)", b"\xca\xfe\xba\xbe" + struct.pack(">2H", 0, 61), b"MZ text"]
)
def test_a_file_that_is_no_library_is_copied_as_it_is(sandbox, content):
    package(sandbox.sources / "p", """(define copy-foreign-libs '("x.so"))""", {"x.so": content})
    assert sandbox.run().err == "" and (sandbox.user / "lib/x.so").read_bytes() == content
