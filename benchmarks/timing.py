"""Side-by-side timing, and the rows of the speed table."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    peer: str
    ours: str
    theirs: str
    result: str
    target: str = ""
    met: bool = True


def race(*contenders, rounds=25):
    """The best time of each, after a warm-up. They take turns, so all meet the same machine."""
    for contender in contenders:
        contender()
    best = [float("inf")] * len(contenders)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 0.5 else f"{1000 * seconds:.3g} ms"


def rate(steps, seconds):
    return f"{steps / seconds / 1e6:.3g} M steps/s"


def faster(work, peer, ours, theirs, at_least=None, show=duration):
    target = f"≥ {at_least}×" if at_least else ""
    ratio = theirs / ours
    result = f"{ratio:,.1f}× faster"
    return Row(work, peer, show(ours), show(theirs), result, target, ratio >= (at_least or 0))


def within(work, peer, ours, theirs, at_most, show=duration):
    ratio = ours / theirs
    target = f"≤ {at_most}×" if at_most else ""
    met = not at_most or ratio <= at_most
    return Row(work, peer, show(ours), show(theirs), f"{ratio:.2f}× the time", target, met)
