"""Remembering that the user has been told of a checkout's overlay. This loads quickly, as every `make` needs it."""

import os


def is_first_notice(overlay: str) -> bool:
    """Say whether the user has yet to be told, and note that they now are."""
    try:
        os.makedirs(overlay, exist_ok=True)
        with open(os.path.join(overlay, "notice-given"), "x"):
            return True
    except OSError as error:
        return not isinstance(error, FileExistsError)
