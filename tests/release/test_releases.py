"""Programs and files made with any release keep working. recording.py made the records."""

import json
import pickle

import gymnasium
import numpy as np
import pytest
import recording
import stable_baselines3
from helpers import TESTS, make
from pytest import approx

from spectrum_baselines import score, solve_optimal

RELEASES = sorted((TESTS / "data").glob("release-*"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def takes_every_old_call(old, new):
    by_position = [[p[0] for p in each if p[1].startswith("POSITIONAL")] for each in (old, new)]
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        new_kind, new_default = now.pop(name, (None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or default not in (None, new_default):
            return False
    optional = all(default is not None or "VAR" in kind for kind, default in now.values())
    return optional and by_position[1][: len(by_position[0])] == by_position[0]


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a=0, b=1: 0, True),
        (lambda a: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(new, fits):
    old = recording.parameters(lambda a, b=1: 0)
    assert takes_every_old_call(old, recording.parameters(new)) == fits


def test_public_names_take_the_same_calls():
    now = recording.names()
    broken = [
        (release.name, name)
        for release in RELEASES
        for name, old in recorded(release, "names").items()
        if name not in now or not takes_every_old_call(old or [], now[name] or [])
    ]
    assert broken == []


def test_flags(release):
    old, now = recorded(release, "flags"), recording.flags()
    for flag, was in old.items():
        assert now[flag]["takes_value"] == was["takes_value"], flag
        assert now[flag]["repeats"] >= was["repeats"], flag
    commands = {flag.split()[0] for flag in old}
    required = [f for f, it in now.items() if it["required"] and f.split()[0] in commands]
    assert all(old[flag]["required"] for flag in required)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_drawing", "no_figures")
def test_json_keys():
    now = recording.json_keys()
    for release in RELEASES:
        for line, keys in recorded(release, "json-keys").items():
            assert set(keys) <= set(now[line]), (release.name, line)


def test_scores_values_and_plans_are_what_they_were():
    now = recording.figures()
    releases = [release for release in RELEASES if (release / "figures.json").exists()]
    assert releases
    for release in releases:
        for name, figures in recorded(release, "figures").items():
            assert now[name] == approx(figures, rel=1e-7, abs=1e-9), (release.name, name)


def test_seeded_trajectories(release):
    for env_id, run in recorded(release, "trajectories").items():
        spaces, *steps = recording.play(env_id, run["actions"])
        assert spaces == run["steps"][0]
        for step, expected in zip(steps, run["steps"][1:], strict=True):
            # A logarithm in a choke price may round differently on another processor.
            assert step == [approx(x, rel=1e-12) if type(x) is float else x for x in expected]

        envs = gymnasium.make_vec(env_id, 1)
        envs.reset(seed=7)
        rewards = [envs.step(np.array([action]))[1][0] for action in run["actions"][:300]]
        assert rewards == approx([step[1] for step in run["steps"][2:302]], rel=1e-12)


def test_pickled_cells(release):
    stored, fresh = pickle.loads((release / "cells.pickle").read_bytes()), recording.cells()
    for kind, profit in recorded(release, "cell-profits").items():
        assert stored[kind] == fresh[kind]
        assert solve_optimal(stored[kind]).profit == approx(profit, rel=1e-9)
        first, second = (make(cell=cells[kind]).reset(seed=0) for cells in (stored, fresh))
        np.testing.assert_equal(first, second)


def test_sb3_zips_with_our_policies(release):
    for name, (greedy, stochastic) in recorded(release, "model-prices").items():
        agent, env_id, _ = recording.MODELS[name]
        env = make(env_id, observation="thermometer")
        model = getattr(stable_baselines3, agent.upper()).load(release / f"{name}.zip")
        assert score(model, env).prices.tolist() == greedy
        assert score(model, env, False).prices == approx(np.array(stochastic), rel=1e-5)
