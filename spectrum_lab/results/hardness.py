"""What makes each task of the suite hard, as benchmarks/hardness.py measured it."""

from typing import NamedTuple

from spectrum_lab.results.summarising import published

NEAR_OPTIMAL = 0.99  # the score that the least discount must reach
HEADINGS = ("Relaxation time", "Least discount", "Steps to detect")
CLEAR_Z = 2  # a gain counts as detected at so many standard errors


class Hardness(NamedTuple):
    """Measures of one task under its optimal policy. A hidden phase counts as shown."""

    relaxation_time: float  # in steps
    least_discount: float
    steps_to_detect: float  # that the optimal price beats rejecting, with a perfect critic

    def texts(self) -> list[str]:
        """One for each of HEADINGS."""
        relaxation = f"{self.relaxation_time:,.0f}"
        return [relaxation, str(self.least_discount), steps_text(self.steps_to_detect)]


def steps_text(steps: float) -> str:
    """To two significant digits, as 4,100 or 35 million."""
    rounded = float(f"{steps:.2g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if rounded >= size:
            return f"{rounded / size:g} {word}"
    return f"{rounded:,.0f}"


def hardness_of(task: str) -> Hardness:
    return Hardness(**published()["hardness"][task])
