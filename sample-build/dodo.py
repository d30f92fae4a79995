"""Generate a module, set its package up in a sandbox, and test it. Run `doit` in this folder."""

import subprocess
from pathlib import Path

from doit.tools import result_dep

import setupsim


def version():
    return Path("VERSION").read_text().strip()


def task_generate():
    def write_module():
        module = f'#lang racket/base\n(provide stamp-version)\n(define stamp-version "{version()}")\n'
        Path("stamp/version.rkt").write_text(module)

    return {"actions": [write_module], "file_dep": ["VERSION"], "targets": ["stamp/version.rkt"], "clean": True}


task_setup = setupsim.doit_tasks("--from", "stamp", after=["generate"])


def task_test():
    def prints_its_version():
        return subprocess.check_output([".setupsim/user/bin/stamp"], text=True).strip() == version()

    return {"actions": [prints_its_version], "uptodate": [result_dep("setup")]}
