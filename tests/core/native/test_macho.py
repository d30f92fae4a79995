import os
import struct

import pytest

from tests.support import native
from tests.support.command import cli, needs
from tests.support.native import CORE, USER, dylib, llvm, references, slices, verify_signature
from tests.support.trees import contents, make, package

pytestmark = needs("clang", "ld64.lld", "llvm-objdump")
MAC = "--platform", "aarch64-macosx"
RELATIVE = "@loader_path/libcore.dylib"


@pytest.fixture
def install(sandbox, tmp_path):
    """Declares a user-scope entry, with libcore in the installation scope. Gives the arguments for that."""
    core = package(
        tmp_path / "core", """(define copy-foreign-libs '("libcore.dylib"))""", {"libcore.dylib": "stand-in"}
    )

    def declare(name="libuser.dylib"):
        package(sandbox.sources / "p", f"""(define copy-foreign-libs '("{name}"))""")
        return "--from-main", core, *MAC

    return declare


def user_library(output, tmp_path, cpu="arm64", link="-l", **options):
    core = dylib(tmp_path / cpu / "libcore.dylib", CORE, cpu=cpu)
    return dylib(output, USER, f"-L{core.parent}", f"-Wl,{link}core", cpu=cpu, **options)


def test_the_verifier_accepts_llds_signature_and_rejects_an_edit(tmp_path):
    image = user_library(tmp_path / "libuser.dylib", tmp_path).read_bytes()
    assert verify_signature(image) == (b"libuser.dylib", 0x20002, 1)
    with pytest.raises(AssertionError, match="hash is wrong"):
        verify_signature(image.replace(b"libcore", b"libcorn"))


@pytest.mark.parametrize("link", ["-l", "-weak-l", "-reexport-l"])
@pytest.mark.parametrize("cpus", [["arm64"], ["x86_64"], ["arm64_32"], ["x86_64", "arm64"]], ids="+".join)
def test_a_reference_into_another_scope_becomes_absolute(sandbox, tmp_path, install, cpus, link):
    flags, source = install(), sandbox.sources / "p/libuser.dylib"
    thin = [user_library(tmp_path / cpu / "libuser.dylib", tmp_path, cpu, link) for cpu in cpus]
    source.write_bytes(thin[0].read_bytes())
    if len(thin) > 1:
        llvm("lipo", "-create", *thin, "-output", source)
    plan = sandbox.run_as_planned(tmp_path, *flags)
    installed, absolute = sandbox.user / "lib/libuser.dylib", f"{sandbox.main}/lib/libcore.dylib"
    assert RELATIVE in references(source)
    assert references(installed) == [name.replace(RELATIVE, absolute) for name in references(source)]
    signatures = [verify_signature(image) for image in slices(source.read_bytes())]
    assert [verify_signature(image) for image in slices(installed.read_bytes())] == signatures
    assert ("ad-hoc signature" in str(plan["foreign-lib:libuser.dylib"]["notes"])) == any(signatures)
    assert "_answer" in llvm("objdump", "--macho", "--arch=all", "--exports-trie", installed)


def test_a_certificates_signature_becomes_ad_hoc(sandbox, tmp_path, install):
    source = user_library(sandbox.sources / "p/libuser.dylib", tmp_path)
    source.write_bytes(native.with_certificate_blob(source.read_bytes()))
    assert f"~ LC_LOAD_DYLIB: {RELATIVE} -> <lib>/libcore.dylib" in cli("plan", *sandbox.where, *install()).out
    sandbox.run(*install())
    installed = sandbox.user / "lib/libuser.dylib"
    assert verify_signature(installed.read_bytes()) == (b"libuser.dylib", 0x20002, 1)
    assert references(installed)[1] == f"{sandbox.main}/lib/libcore.dylib"


def test_big_endian(sandbox, install):
    make(sandbox.sources / "p", {"libuser.dylib": native.powerpc_dylib(RELATIVE)})
    assert sandbox.run(*install(), "--platform", "ppc-macosx").err == ""
    assert references(sandbox.user / "lib/libuser.dylib") == ["libuser.dylib", f"{sandbox.main}/lib/libcore.dylib"]


def test_a_target_that_will_be_beside_it_or_nowhere_stays_relative(sandbox, tmp_path, install):
    source, flags = user_library(sandbox.sources / "p/libuser.dylib", tmp_path), install()
    assert sandbox.run(*MAC).err.count("[missing-dependency]") == 1
    package(sandbox.sources / "z", """(define move-foreign-libs '("libcore.dylib"))""", {"libcore.dylib": "beside"})
    assert sandbox.run(*flags).err == ""
    assert (sandbox.user / "lib/libuser.dylib").read_bytes() == source.read_bytes()
    # Once the neighbour is to be tidied away, the same plan points the library elsewhere.
    package(sandbox.sources / "z")
    assert sandbox.run_as_planned(tmp_path, *flags)["foreign-lib:libuser.dylib"]["rewrites"]


def test_one_slice_without_room_installs_nothing(sandbox, tmp_path, install):
    flags = install()
    thin = [
        user_library(tmp_path / cpu / "libuser.dylib", tmp_path, cpu, room=cpu == "x86_64")
        for cpu in ("x86_64", "arm64")
    ]
    llvm("lipo", "-create", *thin, "-output", sandbox.sources / "p/libuser.dylib")
    assert sandbox.plan(*flags)["foreign-lib:libuser.dylib"]["status"] == "blocked"
    assert "-headerpad_max_install_names" in sandbox.fail(*flags)
    assert not (sandbox.user / "lib").exists()


def test_a_framework_keeps_its_links(sandbox, tmp_path, install):
    framework = sandbox.sources / "p/User.framework"
    user_library(framework / "Versions/A/User", tmp_path)
    (framework / "Versions/Current").symlink_to("A")
    (framework / "User").symlink_to("Versions/Current/User")
    sandbox.run_as_planned(tmp_path, *install("User.framework"))
    installed = sandbox.user / "lib/User.framework"
    assert (
        contents(installed).keys() == contents(framework).keys() and os.readlink(installed / "Versions/Current") == "A"
    )
    assert references(installed / "User")[1] == f"{sandbox.main}/lib/libcore.dylib"
    assert verify_signature((installed / "User").read_bytes())


@pytest.mark.parametrize("length", [6, 200, -50])
def test_a_truncated_library(sandbox, tmp_path, install, length):
    source = user_library(sandbox.sources / "p/libuser.dylib", tmp_path)
    source.write_bytes(source.read_bytes()[:length])
    assert "truncated" in sandbox.fail(*install())


@pytest.mark.parametrize(("magic", "layout"), [(0xCAFEBABE, ">5I"), (0xCAFEBABF, ">2I2Q2I")])
def test_a_fat_static_library_is_only_copied(sandbox, magic, layout):
    entry = struct.pack(layout, 0x100000C, 0, 64, 8, 3, *[0] * (magic & 1))
    archive = (struct.pack(">2I", magic, 1) + entry).ljust(64, b"\0") + b"!<arch>\n"
    package(sandbox.sources / "p", """(define copy-foreign-libs '("s.a"))""", {"s.a": archive})
    sandbox.run(*MAC)
    assert (sandbox.user / "lib/s.a").read_bytes() == archive
