"""Warnings that point at the user's own line."""

import inspect
import warnings

from spectrum_env import status_line
from spectrum_env.origins import package_of

PACKAGES_TO_SKIP = ("spectrum_baselines", "spectrum_agents", "contextlib")


def warn_user(message: str) -> None:
    """Warn at the call into this package, which lies at another depth on each way here."""
    stacklevel = 1
    frame = inspect.currentframe()
    while frame is not None:
        if package_of(frame.f_globals.get("__name__")) not in PACKAGES_TO_SKIP:
            break
        frame = frame.f_back
        stacklevel += 1
    status_line.make_way()
    warnings.warn(message, stacklevel=stacklevel)
