"""What makes each task of the suite hard, as benchmarks/hardness.py measured it."""

from typing import NamedTuple

from spectrum_lab.results.summarising import published

NEAR_OPTIMAL = 0.99  # the score that the least discount must reach
HEADINGS = ("Relaxation time", "Least discount", "Noise ratio")


class Hardness(NamedTuple):
    """Measures of one task under its optimal policy. A hidden phase counts as shown."""

    relaxation_time: float  # in steps
    least_discount: float
    advantage: float  # the mean of Q(optimal price) − Q(reject), in reward
    noise: float  # the standard deviation of one step's TD error, in reward

    def texts(self) -> list[str]:
        """One for each of HEADINGS."""
        noise_ratio = self.noise / self.advantage
        return [f"{self.relaxation_time:,.0f}", str(self.least_discount), f"{noise_ratio:,.0f}"]


def hardness_of(task: str) -> Hardness:
    return Hardness(**published()["hardness"][task])
