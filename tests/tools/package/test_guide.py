"""The packager's guide as it is written, with real dpkg and rpm, each on a database of its own."""

import os
import shutil
import subprocess
import sysconfig

import pytest

from tests.conftest import require_packages
from tests.support.command import CHECKOUT, SAMPLES, needs
from tests.support.guides import code_blocks
from tests.support.modules import MODULE
from tests.support.trees import make, package
from tests.support.views import BUBBLEWRAP, needs_view

pytestmark = needs_view
PIP_ENVIRONMENT = dict(os.environ)  # pip's own settings, such as where its index is, may be in the real home
COPYING, STAGING, DEB, TOOL, RPM, SEVERAL, WHOLE = (
    text for _, text in code_blocks(CHECKOUT / "docs/packager-guide.md")
)
FIELDS = """(define version "{0}.0") (define deps '("base" "words"))
            (define racket-launcher-names '("greet")) (define racket-launcher-libraries '("main.rkt"))
            (define install-collection "i.rkt") (define post-install-collection "i.rkt")"""
INSTALLERS = """(require racket/file setup/dirs) (provide installer post-installer)
    (define (once file text) (unless (file-exists? file) (display-to-file text file)))
    (define (installer top) (once (build-path (find-config-dir) "greet.conf") "default"))
    (define (post-installer top)
      (once (build-path (find-share-dir) "greet.key") (format "~a ~a" (dynamic-require 'words 'word) (random))))"""
MAIN = """(require racket/file setup/dirs words)
    (printf "~a {0} ~a" word (file->string (build-path (find-config-dir) "greet.conf")))"""


class Host:
    """A machine on which only the test's folder can be written, so that no package manager reaches anything real."""

    def __init__(self, racket, folder, *mounts):
        self.racket, self.folder, self._mounts = racket, folder, mounts
        make(folder, {"db/status": "", "db/updates/.keep": "", "db/info/.keep": ""})
        (folder / "db/updates/.keep").unlink()
        make(racket.home, {".rpmmacros": f"%_dbpath {folder}/rpmdb\n%_tmppath {folder}\n"})
        make(racket.home, {".dpkg.cfg": f"log {folder}/db/log\nforce-not-root\nforce-bad-path\nforce-confold\n"})
        path = os.pathsep.join([str(racket.racket.parent), sysconfig.get_path("scripts"), os.environ["PATH"]])
        self._environment = racket.environment | {"PATH": path, "DPKG_ADMINDIR": f"{folder}/db", "TMPDIR": str(folder)}

    def build(self, script, where="."):
        done = self._run("sh", "-ec", script, cwd=self.folder / where)
        assert done.returncode == 0, done.stdout + done.stderr

    def attempt(self, script):
        mounts = "--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc", "--bind", self.folder, self.folder
        as_root = ("--unshare-user", "--uid", "0", "--gid", "0") if os.geteuid() else ()
        return self._run(
            BUBBLEWRAP, "--unshare-net", *as_root, *mounts, *self._mounts, "sh", "-ec", script, cwd=self.folder
        )

    def do(self, script):
        done = self.attempt(script)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def _run(self, *command, cwd):
        return subprocess.run(command, cwd=cwd, env=self._environment, capture_output=True, text=True)


def build(host, name, version, recipes, siblings=""):
    """Follow the guide in a folder of its own. Every version of `greet` is built on that of `words`."""
    folder = host.folder / f"{name}{version}"
    if name == "words":
        package(
            folder / name, """(define deps '("base"))""", {"main.rkt": MODULE + '(provide word) (define word "hi")'}
        )
    else:
        files = {"main.rkt": MODULE + MAIN.format(version), "i.rkt": MODULE + INSTALLERS}
        package(folder / name, FIELDS.format(version), files)
    staging = (
        STAGING.partition("grep ")[0].replace("./greet", f"./{name}").replace("--destdir stage", "--destdir ../all")
    )
    splitting = "mkdir stage; cut -c2- files.txt | tar -C ../all -cf - -T - | tar -C stage -xf -\n"
    first_line = f"name={name} version={version} siblings={siblings}"
    host.build(staging + splitting + "".join(recipes).replace("name=greet version=1.2 siblings=", first_line), folder)


@pytest.fixture
def host(core, tmp_path):
    """Racket's tables are a package's, as on Debian. A bare Racket has no `base` for packages to depend on."""
    core.link(package(core.root / "share/pkgs/base", "(define collection 'multi) (define implies '(core))"), main=True)
    core.run("-nDiIKxF", "--pkgs", "base")
    for name in "bin/racket", "share/links.rktd", "share/pkgs/pkgs.rktd", "share/pkgs/base/info.rkt":
        copy = tmp_path / "tables" / core.root.relative_to("/") / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(core.root / name, copy)
    return Host(core, tmp_path)


@needs("dpkg")
def test_a_life_with_dpkg(host, core):
    control = "Package: racket\nVersion: 8\nArchitecture: all\nMaintainer: A <a@example.org>\nDescription: Racket\n"
    make(host.folder, {"tables/DEBIAN/control": control})
    host.do("dpkg-deb -Znone --root-owner-group --build tables racket.deb; dpkg -i racket.deb")
    for version in 1, 2:
        build(host, "words", version, [DEB])
        build(host, "greet", version, [DEB], siblings="words")
    assert host.do("dpkg-deb -f greet1/racket-greet.deb Depends") == "racket (= 8), racket-words (= 1)\n"
    conf, key = core.root / "etc/greet.conf", core.root / "share/greet.key"

    assert host.do("dpkg -i words1/*.deb greet1/*.deb >&2; greet") == "hi 1 default"
    conf.write_text("mine")
    made_once = key.read_text()
    refused = host.attempt("dpkg -i words2/*.deb")
    assert refused.returncode == 1 and "racket-greet conflicts" in refused.stderr and host.do("greet") == "hi 1 mine"
    for packages, version in ("greet2/*.deb words2/*.deb", 2), ("racket.deb", 2), ("words1/*.deb greet1/*.deb", 1):
        assert host.do(f"dpkg -i {packages} >&2; greet") == f"hi {version} mine" and key.read_text() == made_once
        assert host.do("dpkg -V racket-greet racket-words").split() == ["??5??????", "c", str(conf)]

    assert str(key) in host.do("dpkg --remove racket-greet")
    assert (key.read_text(), conf.read_text()) == (made_once, "mine") and not (core.root / "bin/greet").exists()
    assert f"deleted {key}" in host.do("dpkg --purge racket-greet")
    assert list(core.root.glob("*/*greet*")) + list(core.root.glob("share/pkgs/*greet*")) == []

    # A dependency that is installed is pinned by the package that owns it.
    shutil.rmtree(host.folder / "all")
    build(host, "greet", 3, [DEB])
    fields = host.do("dpkg-deb -f greet3/racket-greet.deb Depends Conflicts")
    assert fields == "Depends: racket (= 8), racket-words (= 1)\nConflicts: racket-words (>> 1)\n"


TABLES_SPEC = """Name: racket\nVersion: 8\nRelease: 1\nSummary: Racket\nLicense: MIT\nAutoReqProv: no\nProvides: /bin/sh
%global __os_install_post %{{nil}}\n%global _build_id_links none\n%description\nRacket
%install\ncp -a {0}/tables/. %{{buildroot}}\n%files\n{1}/bin/racket\n{1}/share\n"""


@needs("dpkg", "rpmbuild")
def test_a_life_with_rpm(host, core):
    make(host.folder, {"racket.spec": TABLES_SPEC.format(host.folder, core.root)})
    host.do('rpmbuild -bb --quiet --define "_topdir $PWD/rpm" racket.spec; rpm -i rpm/RPMS/*/*.rpm')
    for version in 1, 2:
        build(host, "words", version, [DEB, RPM])
        build(host, "greet", version, [DEB, RPM], siblings="words")
    assert {"racket = 8-1", "racket-words = 1-1"} <= set(host.do("rpm -qRp greet1/rpm/RPMS/*/*").splitlines())
    conf, key = core.root / "etc/greet.conf", core.root / "share/greet.key"

    assert host.do("rpm -U *1/rpm/RPMS/*/* >&2; greet") == "hi 1 default"
    conf.write_text("mine")
    made_once = key.read_text()
    assert "is needed by" in host.attempt("rpm -U words2/rpm/RPMS/*/*").stderr
    for arguments, version in ("-U *2/rpm", 2), ("--reinstall rpm", 2), ("-U --oldpackage *1/rpm", 1):
        assert host.do(f"rpm {arguments}/RPMS/*/* >&2; greet") == f"hi {version} mine" and key.read_text() == made_once
        assert host.attempt("rpm -V --nouser --nogroup racket-greet racket-words").stdout.split()[1:] == [
            "c",
            str(conf),
        ]

    host.do("rpm -e racket-greet")
    assert key.read_text() == made_once and '"greet"' not in (core.root / "share/pkgs/pkgs.rktd").read_text()
    assert f"deleted {key}" in host.do("setupsim pkg unregister --purge greet")


WITH_MANUALS = """
listing() { find "$ROOT" ! -type d ! -name '*.rktd' ! -name '.LOCK*' ! -path '*/doc/release/*' | sort; }
listing > before
dpkg -i racket-greet.deb
greet
grep -q '"greet' "$ROOT/doc/search/plt-index.js"
setupsim plan --check -iIK --pkgs greet
test -z "$(dpkg -V racket-greet)"
dpkg -r racket-greet
listing | diff before -
for note in "$ROOT"/doc/release/*.txt; do if cmp -s "$note" greet/HISTORY.txt; then exit 1; fi; done
cd "$ROOT"
! grep -l 'greet[/"]' */*.rktd share/pkgs/pkgs.rktd doc/index.html doc/search/plt-index.js
"""


@needs("dpkg")
def test_the_sample_with_its_manual_comes_and_goes(full, tmp_path):
    require_packages("racket-doc")  # which the sample depends on
    (tmp_path / SAMPLES.name).symlink_to(SAMPLES)
    host = Host(full, tmp_path, "--overlay-src", full.root, "--tmp-overlay", full.root)
    for block in COPYING, STAGING, DEB, WHOLE:
        host.build(block)
    host.do(f"ROOT='{full.root}'" + WITH_MANUALS)


def test_several_packages_from_one_repository(host, core):
    word = {"main.rkt": MODULE + '(provide word) (define word "hi")'}
    package(host.folder / "kite-lib", """(define deps '("base"))""", word)
    for name in "kite-doc", "kite-test":
        user = {"main.rkt": MODULE + "(require kite-lib) word"}
        package(host.folder / name, """(define deps '("base" "kite-lib"))""", user)
    host.build(SEVERAL)
    for name in "kite-lib", "kite-doc", "kite-test":
        packages = host.folder / f"{name}.d/stage" / core.root.relative_to("/") / "share/pkgs"
        assert os.listdir(packages) == [name] and (packages / name / "compiled/main_rkt.zo").exists()


@needs("dpkg")
def test_setupsim_as_a_deb(tmp_path):
    source = shutil.copytree(CHECKOUT / "setupsim", tmp_path / "setupsim/setupsim").parent
    for name in "pyproject.toml", "README.md":
        shutil.copy(CHECKOUT / name, source)
    prefix = tmp_path / "opt"
    environment = PIP_ENVIRONMENT | {"PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])}
    subprocess.run(["sh", "-ec", TOOL.replace("/opt/setupsim", str(prefix))], env=environment, check=True)
    shutil.rmtree(prefix)
    subprocess.run(["dpkg-deb", "--extract", "setupsim.deb", "unpacked"], check=True)
    (tmp_path / "unpacked" / prefix.relative_to("/")).rename(prefix)
    assert subprocess.run([prefix / "bin/setupsim", "check", SAMPLES / "greet"]).returncode == 0
