"""Setup's tasks inside someone's own doit run, where any of them may be selected, and other processes may run them."""

from setupsim.frontends.doit.tasks import task_creator

__all__ = ["task_creator"]
