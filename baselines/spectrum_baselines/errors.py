"""What this package raises in place of an answer that it cannot vouch for, and how it warns."""

import inspect
import warnings

from spectrum_env import status_line
from spectrum_env.origins import package_of

PACKAGES_TO_SKIP = ("spectrum_baselines", "spectrum_agents", "contextlib")


class ConvergenceError(RuntimeError):
    """A solver did not reach its accuracy, since it ran out of iterations or of digits.

    The message says how far it got. Raise `max_iterations`, or loosen `tolerance`.
    """


class UnkeptLimitError(ValueError):
    """No policy keeps a model's `max_blocking`, or a search among simple ones found none."""


class NotExactError(ValueError):
    """A policy cannot be read exactly, so it has no exact score. `simulate` can still measure it.

    Args:
        cause: why not, such as "it is recurrent". It is kept as `args[0]`.
    """

    _deterministic = True  # as it was passed to `score`

    def __str__(self) -> str:
        option = "" if self._deterministic else ", deterministic=False"
        return (
            f"this policy cannot be scored exactly: {self.args[0]}. "
            f"simulate(policy, env{option}) estimates its profit with a confidence interval"
        )


class NoValuesError(NotExactError):
    """`evaluate` met a policy whose actions do not follow from the state."""

    def __str__(self) -> str:
        return (
            f"this policy has no exact values: {self.args[0]}. A state has a value only if the "
            "policy's choice there is known, and does not depend on what came before"
        )


class ChangingAnswersError(NotExactError):
    """A `BatchPolicy` broke its promise to give one answer for each observation."""

    def __str__(self) -> str:
        return str(self.args[0])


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
