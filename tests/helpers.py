"""What several test files share: reference values, random cells and subprocesses."""

import json
import subprocess
import sys
import time
from concurrent.futures import Executor, Future
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

import gymnasium
import numpy as np
import oracles
import psutil
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from spectrum_env import (
    CallType,
    Cell,
    ExponentialDemand,
    GaussianDemand,
    LinearDemand,
    ModulatedCell,
    Network,
    TableDemand,
)

TESTS = Path(__file__).parent
ROOT = TESTS.parent
# Computed apart from this package: in many-digit arithmetic, and by a linear program.
REFERENCE = json.loads((TESTS / "data" / "reference-values.json").read_text())
NETWORKS = {
    entry["name"]: entry
    for entry in json.loads((TESTS / "data" / "reference-networks.json").read_text())
}
POLICIES = json.loads((TESTS / "data" / "reference-policies.json").read_text())
IDS = [f"SpectrumPricing{kind}-v0" for kind in ("", "Continuous", "Large", "DayNight")]
PLAIN, CONTINUOUS, LARGE, DAY_NIGHT = IDS
BOX, HIDDEN_LOAD = "SpectrumPricingBox-v0", "SpectrumPricingHiddenLoad-v0"
LIMITED = "SpectrumPricingBlockingLimit-v0"
NETWORK_IDS = [f"SpectrumPricing{kind}-v0" for kind in ("VoiceVideo", "Highway", "Hexagon")]
VOICE_VIDEO, HIGHWAY, HEXAGON = NETWORK_IDS
FORMS = ["occupancy", "fraction", "thermometer"]
SAMPLE_AGENTS = (TESTS / "lab" / "experiments" / "sample_agents.py").read_text()
THRESHOLD_PROFIT = oracles.profit(Cell(), [6.5] * 15 + [10] * 5)  # of `threshold_rule`
COMMAND = [sys.executable, "-m", "spectrum_lab"]
# Lines with which the code of another interpreter takes the same shortcuts as the fixtures do.
_IMPORT_HELPERS = f"import sys; sys.path.append({str(TESTS)!r}); import helpers"
NO_WORKERS = f"{_IMPORT_HELPERS}; helpers.without_workers().start()\n"
NO_DRAWING = f"{_IMPORT_HELPERS}; undrawn = helpers.without_drawing([]); undrawn.__enter__()\n"
# Two phases in a cell whose ceiling takes a moment, where that of day-night takes seconds.
SMALL_CHANGING_LOAD = """
channels = 3
penalty = 30
switch_rates = [[0, 0.2], [0.4, 0]]
phases = [{ primary_rate = 0.5 }, { primary_rate = 2 }]
"""


# All the examples of a test are meant to share its fixtures.
few_examples = settings(
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)


def make(env_id=PLAIN, **arguments):
    return gymnasium.make(env_id, **arguments)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


class _ThisProcess(Executor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def without_workers():
    """Within this context, a comparison does its runs in this process, one after another."""
    pool = mock.Mock(return_value=_ThisProcess())
    return mock.patch.multiple("loky", ProcessPoolExecutor=pool, cpu_count=lambda: 1)


@contextmanager
def with_warm_starts(torch=False):
    """As `without_workers`, and the process that a user's code gets is a fork of a waiting one."""
    from warm_starts import ForkedKeeper

    libraries = ("stable_baselines3", "torch._dynamo") if torch else ()
    start = "spectrum_lab.runs.processes.launching.start_apart"
    forking = mock.patch(start, partial(ForkedKeeper, libraries))
    with without_workers(), forking if sys.platform == "linux" else nullcontext():
        yield


@contextmanager
def without_drawing(skipped):
    """Within this context, the package's figures go into the list, and their files stay empty.

    Nor are they laid out, which takes most of the time. `draw_without_rendering` does that.
    """
    from matplotlib.figure import Figure

    save = Figure.savefig

    def skip(figure, target, **options):
        if isinstance(target, str):  # the package draws into buffers, so this is a user's call
            save(figure, target, **options)
        else:
            skipped.append(figure)

    no_layout = mock.patch("spectrum_lab.reports.style._lay_out_once")
    with mock.patch.object(Figure, "savefig", skip), no_layout:
        yield


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def between(low, high):
    """Numbers of three digits, spread evenly on a logarithmic scale."""
    return st.integers(0, 1000).map(lambda i: float(f"{low * (high / low) ** (i / 1000):.3g}"))


@st.composite
def tables(draw):
    points = draw(st.integers(1, 6))
    widths = draw(st.lists(between(0.1, 8), min_size=points, max_size=points))
    drops = draw(st.lists(st.just(0.0) | between(0.05, 20), min_size=points, max_size=points))
    drops[-1] += 0.1
    prices = np.cumsum([draw(st.sampled_from([0.0, 1.5])), *widths])
    return TableDemand(prices, np.cumsum([0.0, *drops[::-1]])[::-1])


concave_demands = st.one_of(
    st.builds(LinearDemand, between(2, 50), between(0.1, 5)),
    st.builds(
        GaussianDemand, between(2, 40), between(0.01, 1), between(0.01, 1), st.sampled_from([0, 5])
    ),
    st.builds(ExponentialDemand, between(2, 40), between(0.1, 2), between(0.01, 1)),
)


any_demands = concave_demands | tables()


@st.composite
def cells(draw, most_channels=25, demands=any_demands):
    channels = draw(st.integers(1, most_channels))
    service_rate = draw(between(0.3, 3))
    load = draw(between(0.1, 1.2) | st.just(0.0))
    penalty = draw(between(3, 300) | st.just(0.0))
    return Cell(channels, load * channels * service_rate, penalty, draw(demands), service_rate)


@st.composite
def modulated_cells(draw):
    count, channels = draw(st.integers(2, 4)), draw(st.integers(1, 8))
    rates = st.just(0.0) | between(0.2, 8)
    phases = [
        Cell(channels, draw(rates), draw(between(3, 100)), LinearDemand(10, draw(between(0.1, 2))))
        for _ in range(count)
    ]
    switches = np.array([[draw(rates) for _ in range(count)] for _ in range(count)])
    return ModulatedCell(phases, switches + draw(between(0.01, 1)) * np.roll(np.eye(count), 1, 1))


@st.composite
def networks(draw, most_types=3, most_capacity=5):
    capacities = draw(st.lists(st.integers(2, most_capacity), min_size=1, max_size=3))
    uses = st.lists(st.integers(0, 2), min_size=len(capacities), max_size=len(capacities))
    calls = [
        CallType(
            draw(uses.filter(any)),
            draw(st.just(0.0) | between(0.1, 6)),
            draw(between(3, 300)),
            draw(any_demands if index == 0 else any_demands | st.none()),
            draw(between(0.3, 3)),
        )
        for index in range(draw(st.integers(1, most_types)))
    ]
    return Network(capacities, calls)


def grid_of_cells(side, cell):
    places = [(row, column) for row in range(side) for column in range(side)]
    return Network.from_cells(
        {(r, c): {(r + 1, c), (r, c + 1)} & {*places} for r, c in places}, cell
    )


def random_prices(cell, seed):
    shape = (len(cell.phases), cell.channels)
    prices = np.random.default_rng(seed).uniform(cell.min_price, 1.2 * cell.max_price, shape)
    return np.minimum(prices[0] if isinstance(cell, Cell) else prices, cell.max_price)


def results(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("runs/[!.]*/run.json")}


def threshold_rule(occupancy):
    return 13 if occupancy < 15 else 20
