"""Every piece of advice in the source has a test in this folder, which follows it and sees the problem go."""

import ast

from tests.support.command import CHECKOUT

_TAKES_ADVICE_THIRD = "error", "warning", "wrong", "diagnose", "_warn", "LibraryError"
# These stand where advice does, but ask nothing of the user.
EXPLANATIONS = (
    *("whatever setupsim does not understand", "a pre-installer may make it", "it comes with a package that implies"),
    *("it is rebuilt from the installed files", "it would stop", "a launcher cannot go outside bin"),
    *("until then", "there is none for Windows"),
)


def trees(pattern):
    return (node for path in CHECKOUT.glob(pattern) for node in ast.walk(ast.parse(path.read_bytes())))


def texts(node):
    return [each.value for each in ast.walk(node) if isinstance(each, ast.Constant) and isinstance(each.value, str)]


def advice_in_source():
    for node in trees("setupsim/**/*.py"):
        match node:
            case ast.Call(func=ast.Attribute(attr=name) | ast.Name(id=name), args=[_, _, advice, *_]):
                # The reader's errors have a code in that place, and a bare `wrong` is another function.
                if name in _TAKES_ADVICE_THIRD and ast.unparse(node.func) != "wrong":
                    yield texts(advice)
            case ast.keyword(arg="advice", value=advice):
                yield texts(advice)
            case ast.Assign(targets=[ast.Name(id="advice")], value=advice):
                yield texts(advice)
            case ast.AugAssign(target=ast.Name(id="advice"), value=advice):
                yield texts(advice)


def test_all_advice_is_followed():
    calls = (node for node in trees("tests/advice/*.py") if isinstance(node, ast.Call))
    followed = [call.args[0].value for call in calls if ast.unparse(call.func) in ("Edit", "advises")]
    given = ["…".join(pieces) for pieces in advice_in_source()]
    given = [advice for advice in given if " " in advice.strip() and "<div" not in advice]
    known = *followed, *EXPLANATIONS
    assert len(given) > 70 and [advice for advice in given if not any(words in advice for words in known)] == []
