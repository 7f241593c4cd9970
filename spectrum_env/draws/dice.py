"""Random numbers that are the same on every machine and under every version of Python."""

from random import Random

DIGITS = 4


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


class Dice:
    """It calls only `Random.random`, whose sequence Python promises to keep for a given seed."""

    def __init__(self, seed: str) -> None:
        self._random = Random()
        self._random.seed(seed, version=2)

    def uniform(self, low: float, high: float) -> float:
        return rounded(low + (high - low) * self._random.random())

    def log_uniform(self, low: float, high: float) -> float:
        return rounded(low * (high / low) ** self._random.random())

    def integer(self, lowest: int, highest: int) -> int:
        return lowest + int((highest - lowest + 1) * self._random.random())

    def sign(self) -> int:
        return 2 * self.integer(0, 1) - 1
