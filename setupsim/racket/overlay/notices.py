"""Recording that the notice about a checkout's overlay was shown. Every `make` loads this, so it must stay small."""

import os

NOTICE_MARK = "notice-given"


def is_first_notice(overlay: str) -> bool:
    """Return whether the notice has not been shown yet, and record that it now has."""
    try:
        os.makedirs(overlay, exist_ok=True)
        with open(os.path.join(overlay, NOTICE_MARK), "x"):
            return True
    except OSError as error:
        return not isinstance(error, FileExistsError)
