"""Packages with an installer."""

from tests.support.trees import package


def installer(directory, body, parameters="home dir", kind="install", fields=""):
    module = f"#lang racket/base\n(require racket/file) (provide {kind}er) (define ({kind}er {parameters}) {body})"
    return package(directory, f'(define {kind}-collection "i.rkt") {fields}', {"i.rkt": module})
