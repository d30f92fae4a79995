from tests.support.testing import kite, run  # noqa: F401
