"""Every way in which a module can fail to compile."""

from typing import NamedTuple

BASE = "#lang racket/base"
_AT_COMPILE_TIME = "(require (for-syntax racket/base {})) (define-syntax (slip form) {}) (slip)"
KILL_SELF = '((get-ffi-obj "raise" #f (_fun _int -> _int)) 9)'
# Modules that some of the mistakes need beside them.
HELPERS = {"crashing.rkt": f'{BASE}\n(provide read-syntax)\n(define (read-syntax . more) (error "the reader broke"))'}


class ModuleFailure(NamedTuple):
    says: str
    last_line: str = ""
    first_line: str = BASE
    has_place: bool = True

    def into(self, text):
        return f"{text.replace(BASE, self.first_line, 1)}\n{self.last_line}"


MISTAKES = {
    "unbound name": ModuleFailure("lenght: unbound identifier", "(lenght 1)"),
    "open parenthesis": ModuleFailure("expected a `)`", "(list"),
    "missing language": ModuleFailure("collection not found", first_line="#lang rakcet/base"),
    "crashing reader": ModuleFailure("the reader broke", first_line='#lang reader "crashing.rkt"'),
    "missing include": ModuleFailure("nowhere.rktl", '(require racket/include) (include "nowhere.rktl")'),
    "missing import": ModuleFailure("nowhere.rkt", '(require "nowhere.rkt")'),
    "missing collection": ModuleFailure("collection not found", "(require no/where)"),
    "raising macro": ModuleFailure("it broke", _AT_COMPILE_TIME.format("", '(error "it broke")'), has_place=False),
    "raising a value": ModuleFailure("raised 42", _AT_COMPILE_TIME.format("", "(raise 42)"), has_place=False),
    "exiting macro": ModuleFailure("exited", _AT_COMPILE_TIME.format("", "(exit 3)"), has_place=False),
    "dying worker": ModuleFailure("signal SIGKILL", _AT_COMPILE_TIME.format("ffi/unsafe", KILL_SELF), has_place=False),
}


def at_compile_time(expression, imports=""):
    """Make a form that evaluates `expression` once each time that its own module is compiled."""
    return f"(require (for-syntax racket/base {imports})) (let-syntax ([m (lambda (f) {expression} #'(void))]) (m))"


def waiting_for(file):
    """It asks twice, since the file may appear just after the recorder has found it missing."""
    is_there = f'(file-exists? "{file}")'
    return at_compile_time(f"(let wait () (unless (and {is_there} {is_there}) (sleep 0.02) (wait)))")


def touching(file):
    return at_compile_time(f'(close-output-port (open-output-file "{file}" #:exists \'append))')


def logging_to(file, name):
    return at_compile_time(f'(with-output-to-file "{file}" #:exists \'append (lambda () (displayln "{name}")))')
