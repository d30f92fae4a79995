"""Setup neither downloads nor installs a PLaneT package."""

import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.trees import make, package

MODULE = "#lang racket/base\n"
WANTED = "(planet someone/thing:1/main)"


@pytest.fixture
def requests(monkeypatch, tmp_path):
    """What a mock of the server was asked for."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        monkeypatch.setenv("PLTPLANETURL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("PLTPLANETDIR", str(tmp_path / "planet"))
        yield seen
        server.shutdown()


def test_compiling_and_installers(small, tmp_path, requests):
    installer = f"{MODULE}(provide installer) (define (installer home) (dynamic-require '{WANTED} #f))"
    small.link(
        package(tmp_path / "p", "", {"main.rkt": f"{MODULE}(require {WANTED})"}),
        package(tmp_path / "q", '(define install-collection "i.rkt")', {"i.rkt": installer}),
    )
    for name in "p", "q":
        assert f"{WANTED} is in a PLaneT package that is not installed" in small.fail("-DK", "--avoid-main", name)
    archive = make(tmp_path / "planet/packages/someone/thing.plt/1/0", {"thing.plt": "an archive"})
    assert "p/main.rkt:2:9: error" in small.fail("-DK", "--avoid-main", "p")
    assert requests == [] and not list(tmp_path.glob("planet/*/cache/someone"))

    # Racket by itself does ask the mock.
    (archive / "thing.plt").unlink()
    variables = {name: value for name, value in os.environ.items() if name.startswith("PLTPLANET")}
    assert small.run_racket("-l", "p", **variables).returncode == 1 and len(requests) == 1


def test_an_installed_package_is_used(small, tmp_path, requests):
    make(
        tmp_path / "planet" / small.user.name / "cache/someone/thing.plt/1",
        {"0/main.rkt": MODULE, "0.SUCCESS": "", "0.UNPACKED": ""},
    )
    small.link(package(tmp_path / "p", "", {"main.rkt": f"{MODULE}(require {WANTED})"}))
    small.run("-DK", "--avoid-main", "p")
    assert requests == [] and (tmp_path / "p/compiled/main_rkt.zo").exists()


@pytest.mark.parametrize("workers", ["--places", "--processes"])
def test_rendering(full, tmp_path, requests, workers):
    text = f"#lang scribble/base\n@(dynamic-require '{WANTED} #f)"
    fields = """(define scribblings '(("a.scrbl" (multi-page)) ("b.scrbl" (multi-page))))"""  # enough to share out
    full.link(package(tmp_path / "p", fields, {"a.scrbl": text, "b.scrbl": text}))
    errors = full.fail("-K", "--avoid-main", "-j", "2", workers, "p")
    assert errors.count(f"{WANTED} is in a PLaneT package") == 2 and requests == []
