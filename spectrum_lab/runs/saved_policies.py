"""Opening something saved, with the environment to score it in: a run, an agent or an SB3 zip."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from pickle import UnpicklingError
from zipfile import BadZipFile

import gymnasium

from spectrum_agents import Agent, load_agent
from spectrum_agents.interface import Interface
from spectrum_agents.registry import SCRIPTS, script_named
from spectrum_baselines.interop import EnvLike
from spectrum_env.cell_data import cell_from_data, cell_to_data
from spectrum_env.network import Model
from spectrum_lab.runs import sb3_zips
from spectrum_lab.runs.record import AGENT_FILE, RUN_FILE, Run, read_run

ChooseCell = Callable[[Model | None], Model]  # given the stored cell, if there is one
DAMAGE = (BadZipFile, EOFError, KeyError, RuntimeError, TypeError, UnpicklingError, zlib.error)


def open_policy(
    path: Path, choose_cell: ChooseCell, statistics: Path | None, stochastic: bool
) -> tuple[object, EnvLike]:
    """A policy that `score` accepts, and its environment. `statistics` are `VecNormalize`'s."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; give a run folder, an agent file or a zip")
    # A file within a run's folder was trained in that run's cell.
    is_in_run = path.is_file() and path.stem == "agent" and (path.parent / RUN_FILE).is_file()
    cell_of_run = cell_from_data(read_run(path.parent).spec.cell) if is_in_run else None
    zip_fields = sb3_zips.saved_fields(path) if path.is_file() else None
    if zip_fields:
        return sb3_zips.open_zip(path, zip_fields, choose_cell(cell_of_run), statistics)
    if statistics is not None:
        raise ValueError(f"normalisation statistics go with an SB3 zip, and {path} is not one")
    if path.is_file():
        cell = choose_cell(cell_of_run)
        return _with_env(load_agent(path), cell)
    return _open_run(path, choose_cell, stochastic)


def _open_run(path: Path, choose_cell: ChooseCell, stochastic: bool) -> tuple[object, EnvLike]:
    run = read_run(path)
    trained_in = cell_from_data(run.spec.cell)
    cell = choose_cell(trained_in)
    if run.spec.agent in SCRIPTS:
        return _open_script_run(path, run, cell)
    if ":" not in run.spec.agent:
        return _with_env(load_agent(path / AGENT_FILE), cell)
    # A user's agent: its prices were stored, so its code need not run.
    same_range = (cell.min_price, cell.max_price) == (trained_in.min_price, trained_in.max_price)
    prices = None if run.result is None else run.result.prices
    # With the phase hidden, only the mean prices of a policy that acts on the last step can differ.
    are_means = prices is not None and run.spec.task().hides_phase and (prices != prices[0]).any()
    if prices is None or are_means or stochastic or not same_range:
        zipped = path / "agent.zip"
        advice = f"score {zipped}" if zipped.exists() else "load the agent and score it in Python"
        raise ValueError(
            f"{path} cannot be scored again in this way. The run of your own agent stores only "
            "its greedy prices for the cell that it trained in, and no prices for a network or "
            "for a policy that acts on the past. To see the stored score, use `spectrum-env "
            f"report`. For a new score, {advice}"
        )
    return prices, replace(run.spec, cell=cell_to_data(cell), env=run.env).make_env()


def _open_script_run(path: Path, run: Run, cell: Model) -> tuple[object, EnvLike]:
    """The policy that one of our scripts saved. It knows sizes alone, so the rest is checked."""
    spec = replace(run.spec, cell=cell_to_data(cell))
    trained_with = Interface.of(run.spec.task())
    asked_for = Interface.of(spec.task())
    if trained_with != asked_for:
        raise ValueError(f"{run.spec.agent} was trained with {trained_with}; got {asked_for}")
    script = script_named(run.spec.agent)
    try:
        return script.load_policy(path), spec.make_env()
    except DAMAGE:
        raise ValueError(f"{path / script.ACTOR_FILE} is damaged") from None


def _with_env(agent: Agent, cell: Model) -> tuple[Agent, EnvLike]:
    return agent, gymnasium.make("SpectrumPricing-v0", cell=cell, **agent.interface.arguments())
