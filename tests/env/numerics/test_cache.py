"""The compiler's cache never changes or stops a result."""

import os
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, python

pytestmark = pytest.mark.slow
PLAY = """
import gymnasium
from spectrum_env.simulator.cells.kernels import step_copies
env, envs = gymnasium.make("SpectrumPricing-v0"), gymnasium.make_vec("SpectrumPricing-v0", 1)
env.reset(seed=0), envs.reset(seed=0)
print(sum(env.step(8)[1] for _ in range(500)), sum(envs.step([8])[1][0] for _ in range(500)))
print(len(step_copies.stats.cache_hits))
"""


def play(first=""):
    """What the single and the vector environment paid, and whether the cache was used."""
    printed = python(first + PLAY, env=os.environ | {"NUMBA_CACHE_DIR": "cache"})
    single, vector, hits = map(float, printed.split())
    return single, vector, bool(hits)


def edit(path, old, new):
    assert old in Path(path).read_text("utf-8")
    Path(path).write_text(Path(path).read_text("utf-8").replace(old, new), "utf-8")


def test_an_upgrade_of_anything_inlined_reaches_the_compiled_code():
    shutil.copytree(ROOT / "spectrum_env", "spectrum_env", ignore=lambda *_: ["__pycache__"])
    paid = play()[0]
    assert play() == (paid, paid, True)
    edit("spectrum_env/simulator/cells/step_rule.py", "[outcome] * price", "[outcome] * price * 2")
    single, vector, _ = play()
    assert single == vector != paid
    # A constant of a function that an inlined function calls, in a third file.
    edit("spectrum_env/simulator/streams.py", "0x2360ED", "0x12360E")
    assert play()[1] != vector


def test_code_changed_in_one_process_is_not_served_to_the_next():
    patched = play(
        "from spectrum_env.simulator.cells import step_rule\n"
        "step_rule.tick = lambda load, n, price, demand, uniform: (0, n, 1.0, 0)\n"
    )
    single, vector, _ = play()
    assert (patched[1], vector) == (500, single)


def test_a_damaged_cache_is_rebuilt():
    paid = play()[0]

    def flipped(content):
        return content[:5000] + bytes(255 - byte for byte in content[5000:5100]) + content[5100:]

    for pattern, damage in [("*.nbi", lambda _: b""), ("*.nbc", flipped)]:
        for path in Path("cache").rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert play() == (paid, paid, False)
        assert play() == (paid, paid, True)


@pytest.mark.parametrize(
    "obstacle",
    [
        # How numba tests a cache folder.
        "import tempfile\ndef no(*a, **k): raise PermissionError\ntempfile.TemporaryFile = no\n",
        "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n",
    ],
    ids=["read-only", "full"],
)
def test_a_cache_that_cannot_be_written_is_done_without(obstacle):
    if "resource" in obstacle:
        pytest.importorskip("resource")  # which Windows lacks
    single, vector, _ = play("import sys\nsys.dont_write_bytecode = True\n" + obstacle)
    assert single == vector
    assert not list(Path().rglob("*.nbc"))
