#!/bin/sh
# Makes .venv if need be, and runs one of:
#   ./do [ARGUMENTS]            doit, which sets up the samples
#   ./do test [ARGUMENTS]       pytest
#   ./do lint                   ruff, import-linter and mypy
#   ./do benchmark [ARGUMENTS]  setupsim against raco setup
set -eu
cd "$(dirname "$0")"
export PYTHONUTF8=1

install() { # a name for the set of requirements, and what to give pip
    stamp=.venv/installed-$1
    cmp -s pyproject.toml "$stamp" && return
    echo "Installing into .venv ..." >&2
    [ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable "$2" >&2
    .venv/bin/python -m compileall -q setupsim
    cp pyproject.toml "$stamp"
}

case ${1-} in
test)
    shift
    install dev '.[dev]'
    exec .venv/bin/python -m pytest --numprocesses auto --dist worksteal "$@"
    ;;
lint)
    install dev '.[dev]'
    .venv/bin/ruff check .
    .venv/bin/ruff format --check .
    .venv/bin/lint-imports --no-cache --no-logo
    exec .venv/bin/mypy
    ;;
benchmark)
    shift
    install main .
    exec .venv/bin/python -m benchmarks "$@"
    ;;
*)
    install main .
    exec .venv/bin/doit "$@"
    ;;
esac
