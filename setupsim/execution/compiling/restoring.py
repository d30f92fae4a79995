"""Restoring a module from the bytecode cache."""

from setupsim.execution.files import Files, new_file_mode
from setupsim.store.modules import ModuleEntry
from setupsim.values.effects import Grounds


def restore(entry: ModuleEntry, stem: str, files: Files) -> None:
    files.delete(stem + ".dep", Grounds.BYTECODE)  # so that no record ever stands beside other bytecode
    files.write(stem + ".zo", entry.zo, new_file_mode(), durable=False)
    files.write(stem + ".dep", entry.dep, new_file_mode(), durable=False)
