"""Packages with an installer."""

import json

from tests.support.trees import package


def installer(directory, body, parameters="home dir", kind="install", fields=""):
    module = f"#lang racket/base\n(require racket/file) (provide {kind}er) (define ({kind}er {parameters}) {body})"
    return package(directory, f'(define {kind}-collection "i.rkt") {fields}', {"i.rkt": module})


def shell(command):
    """Write the body of an installer that runs a command in its directory."""
    call = f"(parameterize ([current-directory dir]) (system {json.dumps(command)}))"
    return f"(let () (local-require racket/system) {call})"


def connecting_quietly(port):
    """Write the body of an installer that connects to a port of this machine, and ignores an error."""
    return f'(with-handlers ([exn:fail? void]) (let () (local-require racket/tcp) (tcp-connect "127.0.0.1" {port})))'
