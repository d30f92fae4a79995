"""The packager's guide, and dpkg with what it builds."""

import os
import subprocess
import sysconfig

import pytest

from tests.conftest import require_packages
from tests.support.command import needs
from tests.test_docs import follow

# Over a copy-on-write installation, with a database of its own and all else read-only, dpkg can reach nothing real.
SCRIPT = """
cd "$HOME"; mkdir -p db/updates db/info; : > db/status
dpkg="dpkg --admindir=$HOME/db --log=$HOME/db/log --force-not-root --force-bad-path"
listing() { find "$ROOT" ! -type d ! -name '*.rktd' ! -name '.LOCK*' ! -path '*/doc/release/*' | sort; }
listing > before
$dpkg -i "$DEB"
greet
grep -q '"greet' "$ROOT/doc/search/plt-index.js"
setupsim plan --check -iIK --pkgs greet
$dpkg -r racket-greet
listing | diff before -
for note in "$ROOT"/doc/release/*.txt; do if cmp -s "$note" ../greet/HISTORY.txt; then exit 1; fi; done
cd "$ROOT"
! grep -l 'greet[/"]' */*.rktd share/pkgs/pkgs.rktd doc/index.html doc/search/plt-index.js
"""


@needs("dpkg")
@pytest.mark.host_dependent
def test_the_recipe_makes_a_package_that_comes_and_goes(view, full, tmp_path, monkeypatch):
    require_packages("racket-doc")  # which the sample depends on
    follow("packager-guide.md", full, tmp_path)
    path = os.pathsep.join([str(full.racket.parent), sysconfig.get_path("scripts"), os.environ["PATH"]])
    variables = {
        "PATH": path,
        "ROOT": str(full.root),
        "DEB": str(tmp_path / "racket-greet.deb"),
        "TMPDIR": str(tmp_path),
    }
    mounts = "--ro-bind", "/", "/", "--dev", "/dev", "--bind", tmp_path, tmp_path
    overlay = "--overlay-src", full.root, "--tmp-overlay", full.root
    command = "bwrap", "--unshare-net", *mounts, *overlay, "sh", "-exc", SCRIPT
    done = subprocess.run(command, env=full.environment | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
