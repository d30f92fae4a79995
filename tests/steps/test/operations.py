"""Every file-system, port, socket and process operation of Racket's reference, as an expression over a few fixtures."""

import os
import shutil
from typing import NamedTuple

from tests.support.trees import make

LIBRARIES = "racket/file racket/port racket/path racket/system racket/tcp racket/udp"
FIXTURES = {"a": "1", "b": "22", "d/x": "333", "d/y": "4444"}
LINKS = {"l": "a", "dl": "d", "dangling": "new"}
PAST = 1_000_000_000


class Operation(NamedTuple):
    expression: str
    touched: list[str]


def _reading(port):
    return f"(let ([in {port}]) (begin0 (port->string in) (close-input-port in)))"


def _writing(name, mode):
    return f'(let ([out (open-output-file "{name}" #:exists \'{mode})]) (write 5 out) (close-output-port out))'


def _scratch(body):
    return f"(let ([t (make-temporary-directory)]) (begin0 {body} (delete-directory/files t)))"


def _linked(target):
    return f'(make-file-or-directory-link (path->complete-path "{target}") (build-path t "k"))'


_PORTS = "(let ([p {}]) (begin0 (port->string (car p)) ((list-ref p 4) 'wait)))"
_ASK = """(let-values ([(in out) ({} "127.0.0.1" PORT)])
  (displayln (path->complete-path "a") out) (flush-output out) (read in))"""
_UDP = """(let ([s (udp-open-socket "127.0.0.1" PORT)] [answer (make-bytes 99)])
  {} (let-values ([(size host port) (udp-receive! s answer)]) (udp-close s) (subbytes answer 0 size)))"""
_QUESTION = '(path->bytes (path->complete-path "a"))'

# Each with the paths that it touches. PORT is that of a server which answers with the content of a file.
_TABLE = {
    # Files
    '(file-exists? "a")': "a",
    '(file-exists? "new")': "new",
    '(file-exists? "l")': "l a",
    '(link-exists? "l")': "l",
    '(link-exists? "a")': "a",
    '(link-exists? "dangling")': "dangling new",
    '(file-or-directory-type "l")': "l a",
    '(file-or-directory-type "b")': "b",
    '(resolve-path "l")': "l",
    '(file-name-from-path (normalize-path "l"))': "l a",
    '(file-name-from-path (simplify-path (path->complete-path "dl/../b")))': "dl b",
    '(file->string "dl/../b")': "dl b",
    '(delete-file "a")': "a",
    '(delete-file "new")': "new",
    '(delete-file "dangling")': "dangling",
    '(begin (rename-file-or-directory "a" "new") (file->string "new"))': "a new",
    '(rename-file-or-directory "a" "b" #t)': "a b",
    '(begin (rename-file-or-directory "d" "new") (begin0 (file->string "new/x")'
    ' (rename-file-or-directory "new" "d")))': "d d/x new",
    f'(= {PAST} (file-or-directory-modify-seconds "a"))': "a",
    f'(begin (file-or-directory-modify-seconds "a" {PAST}) (file->string "a"))': "a",
    '(file-or-directory-permissions "a" \'bits)': "a",
    '(begin (file-or-directory-permissions "b" #o644) (file->string "b"))': "b",
    '(hash-ref (file-or-directory-stat "a") \'size)': "a",
    '(hash-ref (file-or-directory-stat "l" #t) \'mode)': "l",
    '(= (file-or-directory-identity "a") (file-or-directory-identity "l"))': "a l",
    '(file-size "b")': "b",
    '(begin (copy-file "a" "new") (file->string "new"))': "a new",
    '(copy-file "a" "b" #t)': "a b",
    '(begin (make-file-or-directory-link "b" "new") (begin0 (file->string "new") (delete-file "new")))': "b new",
    '(let ([e (filesystem-change-evt "a")]) (filesystem-change-evt-cancel e))': "a",
    # Directories
    '(directory-exists? "d")': "d",
    '(directory-exists? "dl")': "dl d",
    '(make-directory "new")': "new",
    '(make-directory "d")': "d",
    '(make-directory* "d/e/f")': "d",
    '(make-parent-directory* "d/x")': "d",
    '(delete-directory "d")': "d",
    '(directory-list "d")': "d d/x",
    '(directory-list "dl")': "dl d/y",
    '(for/list ([p (in-directory "d")]) p)': "d d/x",
    '(find-files file-exists? "d")': "d d/y",
    '(fold-files (lambda (p kind all) (cons kind all)) null "dl" #f)': "dl",
    '(pathlist-closure (list (string->path "d")))': "d d/x",
    '(begin (copy-directory/files "d" "new") (file->string "new/x"))': "d/x new",
    '(delete-directory/files "d")': "d d/x",
    '(parameterize ([current-directory "d"]) (file->string "x"))': "d/x",
    '(and (find-executable-path "./a") #t)': "a",
    # The temporary folder
    "(let ([t (make-temporary-file)]) (display-to-file 1 t #:exists 'append)"
    " (begin0 (file->string t) (delete-file t)))": "",
    '(let ([t (make-temporary-file "c~a" "a")]) (begin0 (file->string t) (delete-file t)))': "a",
    _scratch(f'(begin {_linked("d")} (file->string (build-path t "k" "x")))'): "d d/x",
    _scratch(f'(begin {_linked("d")} (directory-list (build-path t "k")))'): "d d/y",
    _scratch(f'(begin {_linked("a")} (file-size (build-path t "k")))'): "a",
    _scratch(
        f'(begin {_linked("b")} (rename-file-or-directory (build-path t "k") (build-path t "m"))'
        ' (file->string (build-path t "m")))'
    ): "b",
    # Ports
    _reading('(open-input-file "a")'): "a",
    _reading('(open-input-file "l" #:mode \'text)'): "l a",
    _reading('(open-input-file "new")'): "new",
    '(call-with-input-file "b" read)': "b",
    '(call-with-input-file* "d/x" read-line)': "d d/x",
    '(with-input-from-file "dl/y" read)': "dl d/y",
    '(call-with-input-file "a" (lambda (in) (= (port-file-identity in) (file-or-directory-identity "l"))))': "a l",
    '(call-with-input-file "a" (lambda (in) (port-try-file-lock? in \'shared)))': "a",
    **{_writing(name, mode): name for name in ("a", "new") for mode in ("error", "append", "update", "must-truncate")},
    **{_writing("b", mode): "b" for mode in ("can-update", "replace", "truncate", "truncate/replace")},
    '(begin (close-output-port (open-output-file "a" #:exists \'append)) (file->string "a"))': "a",
    '(let-values ([(in out) (open-input-output-file "b" #:exists \'can-update)])'
    " (close-output-port out) (read in))": "b",
    '(begin (call-with-output-file "b" #:exists \'update (lambda (out) (file-truncate out 1)))'
    ' (file->string "b"))': "b",
    '(call-with-output-file* "new" #:exists \'truncate newline)': "new",
    '(with-output-to-file "d/x" #:exists \'truncate newline)': "d d/x",
    '(call-with-atomic-output-file "a" (lambda (out path) (write 6 out)))': "a",
    '(list (file->bytes "a") (file->value "b") (file->list "d/x"))': "a b d/x",
    '(list (file->lines "a") (file->bytes-lines "b"))': "a b",
    '(begin (display-to-file 7 "b" #:exists \'append) (file->string "b"))': "b",
    '(write-to-file 8 "new")': "new",
    "(display-lines-to-file '(9) \"a\" #:exists 'replace)": "a",
    '(call-with-file-lock/timeout "a" \'shared (lambda () (file->string "a")) void)': "a",
    '(get-preference \'k (lambda () (file->string "b")) #t "new" #:use-lock? #f)': "new b",
    '(begin (put-preferences \'(k) \'(1) #f "new") (file->string "new"))': "new",
    '(parameterize ([current-namespace (make-base-namespace)]) (load (path->complete-path "a")))': "a",
    # Sockets
    _ASK.format("tcp-connect"): "a",
    _ASK.format("tcp-connect/enable-break"): "a",
    '(let ([listener (tcp-listen 0 1 #t "127.0.0.1")]) (begin0 (tcp-accept-ready? listener) (tcp-close listener)))': "",
    _UDP.format(f'(udp-send-to s "127.0.0.1" PORT {_QUESTION})'): "a",
    _UDP.format(f'(udp-bind! s "127.0.0.1" 0) (udp-connect! s "127.0.0.1" PORT) (udp-send s {_QUESTION})'): "a",
    # Processes
    '(with-output-to-string (lambda () (system "cat a 2>&1")))': "a",
    '(with-output-to-string (lambda () (system* "/bin/sh" "-c" "ls d 2>&1")))': "d d/x",
    '(system/exit-code "test -f new")': "new",
    '(system*/exit-code "/bin/sh" "-c" "test -f b")': "b",
    _PORTS.format('(process "cat b")'): "b",
    _PORTS.format('(process* "/bin/cat" "l")'): "l a",
    _PORTS.format('(process/ports #f #f #f "cat d/x")'): "d/x",
    _PORTS.format('(process*/ports #f #f #f "/bin/cat" "d/y")'): "d/y",
    '(let-values ([(p out in err) (subprocess #f #f #f "/bin/cat" "a")]) (port->string out))': "a",
}
OPERATIONS = [Operation(expression, touched.split()) for expression, touched in _TABLE.items()]


def outcome_of(operations, folder, port):
    """Make an expression that does some operations in `folder`, and gives a string of what came of them."""
    guarded = (f"(with-handlers ([exn:fail? (lambda (e) 'raised)]) {each.expression})" for each in operations)
    body = " ".join(guarded).replace("PORT", str(port))
    return f'(parameterize ([current-directory "{folder}"]) (format "~s" (list {body})))'


def lay_fixtures(folder):
    shutil.rmtree(folder, ignore_errors=True)
    make(folder, FIXTURES)
    for name in FIXTURES:
        os.utime(folder / name, (PAST, PAST))
    for name, target in LINKS.items():
        (folder / name).symlink_to(target)


def edit(path):
    if path.is_symlink():
        path.unlink()
        path.symlink_to("d/y")
    elif path.is_dir():
        make(path, {"added": "0"})
    elif path.parent.is_dir():
        path.write_text("98765")


def delete(path):
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()
    else:
        edit(path)


def replace(path):
    """Put another kind of thing there. A link to a file becomes a copy of that, and a file a link or a folder."""
    content = path.read_bytes() if path.is_file() else b"0"
    was_plain_file = path.is_file() and not path.is_symlink()
    if not path.parent.is_dir():
        return
    delete(path) if os.path.lexists(path) else None
    if not was_plain_file:
        path.write_bytes(content)
    elif path.name == "a":
        path.symlink_to(make(path.parent, {"copy": content}) / "copy")
    else:
        path.mkdir()


CHANGES = edit, delete, replace
