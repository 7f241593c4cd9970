"""What this package raises in place of an answer that it cannot vouch for."""


class ConvergenceError(RuntimeError):
    """A solver ran out of iterations before it reached its tolerance.

    The message says how far it got. Raise `max_iterations`, or loosen `tolerance`.
    """


class NotExactError(ValueError):
    """A policy cannot be read exactly, so it has no exact score. `simulate` can still measure it.

    Args:
        cause: why not, such as "it is recurrent". It is kept as `args[0]`.
    """

    def __str__(self) -> str:
        return (
            f"this policy cannot be scored exactly: {self.args[0]}. "
            "simulate(policy, env) estimates its profit with a confidence interval"
        )


class ChangingAnswersError(NotExactError):
    """A `BatchPolicy` broke its promise to give one answer for each observation."""

    def __str__(self) -> str:
        return str(self.args[0])
