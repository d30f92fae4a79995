"""A watch's decision to rebuild, with no watch and no Racket."""

from setupsim.core.actions import Action, Kind
from setupsim.core.diagnostics import Place
from setupsim.core.effects import Write
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.fs.traces import Trace, content_of
from setupsim.plan.plan import Plan
from setupsim.report.progress import Progress
from setupsim.runner.session import Result
from setupsim.runner.watch.rerun_policy import RerunPolicy
from setupsim.steps.common.execution.attempts import Attempt, Attempts
from setupsim.steps.common.execution.run_results import RunResults

ERROR = Place("/p/info.rkt").error("syntax", "wrong")


def writing(text, **traits):
    kind = Kind("launcher", "Launchers", **traits)
    return Action("launcher:p", "launcher", "p", "p", "run", "differs", effects=(Write("/bin/p", text),), traits=kind)


def after_round(*performed, diagnostics=(), attempts=None, earlier=None):
    plan = Plan(actions=performed, diagnostics=diagnostics)
    results = RunResults(Progress(), lambda: plan)
    results.attempted = {action.id: action for action in performed}
    return RerunPolicy(Result(plan, performed, diagnostics), results, plan, attempts or Attempts(), earlier)


def rebuilds(policy, *actions, **fields):
    return policy.wants_rebuild(Plan(actions=actions, **fields), Disk(Cache()))


def test_only_new_work_brings_a_round():
    policy = after_round(writing(b"1"))
    assert not rebuilds(policy) and not rebuilds(policy, writing(b"1", routine=True))
    assert rebuilds(policy, writing(b"2"))
    assert rebuilds(after_round(), tests=("/p/new-test.rkt",))


def test_a_problem_brings_a_round_when_it_comes_or_goes_but_not_while_it_stands():
    assert rebuilds(after_round(), diagnostics=(ERROR,))
    policy = after_round(diagnostics=(ERROR,))
    assert not rebuilds(policy, diagnostics=(ERROR,))
    assert rebuilds(policy)


def test_work_that_is_always_out_of_date_gets_one_more_round():
    first = after_round(writing(b"1"))
    assert rebuilds(first, writing(b"1"))
    assert not rebuilds(after_round(writing(b"1"), earlier=first), writing(b"1"))


def test_a_failure_is_tried_again_when_one_of_its_inputs_changes(tmp_path):
    source = tmp_path / "m.rkt"
    source.write_text("wrong")
    attempts = Attempts()
    inputs = Trace({str(source): content_of(Disk(Cache()), str(source))})
    attempts.latest["m_rkt.zo"] = Attempt(inputs, is_always_checked=True)
    policy = after_round(attempts=attempts)
    assert not rebuilds(policy)
    source.write_text("right")
    assert rebuilds(policy)
