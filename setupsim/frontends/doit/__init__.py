"""Setup as tasks in the user's own doit run, where any task may be selected and may run in another process.

`tasks.py` creates the tasks. Their actions call `requests.py`, through `relay.py` if they are in another process.
`doit_session.py` then performs them with the phase driver that `setupsim run` uses.
"""

from setupsim.frontends.doit.tasks import task_creator

__all__ = ["task_creator"]
