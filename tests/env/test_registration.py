from multiprocessing import get_all_start_methods

import gymnasium
import pytest
from helpers import PLAIN, make, python


def play(env, steps=200):
    return [env.step(step % 21) for step in range(steps)]


def test_the_id_works_in_a_fresh_process_that_stays_light():
    printed = python(
        "import gymnasium, sys\n"
        "env = gymnasium.make('spectrum_env:SpectrumPricing-v0', render_mode='rgb_array')\n"
        "env.reset(); env.step(0)\n"
        "print([m for m in ('torch', 'numba', 'matplotlib', 'scipy', 'spectrum_baselines')"
        " if m in sys.modules])"
    )
    assert printed == "[]\n"


@pytest.mark.parametrize("context", sorted({*get_all_start_methods()} - {"fork"}))
def test_the_id_works_in_new_workers(context):
    def build():
        return gymnasium.make("spectrum_env:SpectrumPricing-v0")

    envs = gymnasium.vector.AsyncVectorEnv([build] * 2, context=context)
    assert list(envs.reset(seed=5)[0]) == [make().reset(seed=seed)[0] for seed in (5, 6)]
    assert envs.step([3, 4])[1].shape == (2,)
    envs.close()


def test_the_default_id_truncates():
    env = make(PLAIN)
    env.reset(seed=0)
    assert [step[3] for step in play(env, 1000)] == [False] * 999 + [True]
