"""Users' training functions, each run in a real process of its own."""

import json
import runpy
import subprocess
import sys
from dataclasses import replace
from multiprocessing import get_all_start_methods
from pathlib import Path

import gymnasium
import oracles
import pytest
from helpers import (
    NO_DRAWING,
    NO_WORKERS,
    TESTS,
    THRESHOLD_PROFIT,
    is_alive,
    python,
    stamps,
    strict_json,
    wait_until,
)
from pytest import approx

from spectrum_agents import ScriptRun
from spectrum_baselines import RecordRegret, score_actions, solve_optimal
from spectrum_env import Cell, scenario
from spectrum_lab import benchmark, compare
from spectrum_lab.runs.record import caveats_of, read_run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_workers", "no_figures")]


@pytest.fixture(autouse=True)
def users_scripts():
    Path("scripts.py").write_text(Path(__file__).with_name("sample_scripts.py").read_text())


def rule_profit(limit):
    return oracles.profit(Cell(), [6.5] * limit + [10] * (20 - limit))


def results(function, steps=1000, task="paper", **settings):
    agent = {"it": f"scripts:{function}"}
    return benchmark(agent, task, 1, steps=steps, settings={"it": settings}, out="out")


def run_of(function, steps=1000, **settings):
    found = results(function, steps, **settings)
    assert found.missing == []
    (run,) = found.runs["paper"]["it"]
    return run


def error_of(function, **settings):
    (entry,) = results(function, **settings).missing
    return entry.error


def test_one_script_takes_each_kind_of_task_and_keeps_its_log_and_files(cli):
    tasks = ["edge", "hidden-load", "voice-video"]
    line = [word for task in tasks for word in ("--task", task)]
    line += ["--first-seed", 7, "--seeds", 1, "--steps", 200, "--set", "rate=0.5", "--json"]
    status, out, errors = cli("benchmark", "scripts:describing", *line, "--out", "out")
    assert (status, "learning rate" in errors) == (0, False)
    board = {row["scenario"]: row for row in strict_json(out)["leaderboard"] if row["steps"]}
    assert board["hidden-load"]["profit"] == approx(oracles.dense_profit(scenario(tasks[1]), 8.5))
    assert [(row["steps"], "simulated" in row["note"]) for row in board.values()] == [
        (200, False)
    ] * 3

    processes = set()
    for task in tasks:
        (folder,) = Path("out/runs").glob(f"{task}_*")
        told = json.loads((folder / "told.json").read_text())
        assert (told["seed"], told["is_box"], "event" in told["keys"]) == (7, True, True)
        assert (told["tick_rate"], Path(told["folder"])) == (
            scenario(task).tick_rate,
            folder.resolve(),
        )
        assert (folder / "output.log").read_text() == "learning rate 0.5\n"
        processes.add(told["pid"])
    assert len(processes) == 3


def test_every_step_counts_and_has_its_regret_wherever_it_is_taken():
    run = run_of("in_every_way", steps=2400)
    assert (run.steps, run.caveats) == (11 * 40 + 2000, ["40 steps over its budget"])

    def lost(steps, seed=0):
        env = RecordRegret(gymnasium.make("SpectrumPricing-v0"))
        env.reset(seed=seed)
        for _ in range(steps):
            env.step(13)
        return env.cumulative_regret

    expected = 6 * lost(40) + 4 * (lost(20) + lost(20, seed=1)) + 2 * lost(20) + 4 * lost(500)
    assert run.final.cumulative_regret == approx(expected)


@pytest.mark.with_torch
def test_the_id_works_in_sb3_and_torchrl_and_a_returned_model_brings_its_normaliser():
    run = run_of("with_libraries")
    assert (run.steps, run.env["observation"]) == (4 * 64, "thermometer")
    # The note is of TorchRL's transform alone, and not of the model's VecNormalize.
    assert run.notes == ("trained under ObservationNorm but was scored without that wrapper",)
    assert run.final.cumulative_regret is None  # a compiled learner does not show its decisions
    (path,) = Path("out/runs").glob("*/actions.json")
    assert run.final.profit == approx(score_actions(json.loads(path.read_text()), Cell()).profit)


def test_a_script_may_finish_within_60_000_steps_past_its_budget():
    found = results("overrunning", rounds=60)
    assert found.suite.agents[0].tasks["paper"].note == "60,000 steps over its budget"
    assert found.runs["paper"]["it"][0].final.profit == approx(rule_profit(12))
    assert "60,000 steps over its budget" in Path("out/leaderboard.csv").read_text()


@pytest.mark.parametrize("way", ["plain", "async", "deaf", "pool"])
def test_a_script_that_goes_on_is_ended_and_scored_as_it_was_at_its_last_checkpoint(way):
    run = run_of("overrunning", way=way)
    assert (run.final.profit, run.final.steps) == (approx(THRESHOLD_PROFIT), 1000)
    assert 61_000 <= run.steps <= 61_001  # two children may each take the last step
    assert run.caveats[1:] == [
        "stopped for going too far over its budget",
        "scored at its last checkpoint",
    ]


def test_one_that_is_ended_with_no_checkpoint_is_told_so_in_compare_too():
    settings = {"scripts:overrunning": {"checkpoint": False}}
    (entry,) = compare("scripts:overrunning", seeds=1, steps=10, settings=settings).missing
    assert "60,000 steps over its budget of 10, and had made no checkpoint" in entry.error


def test_the_forms_that_it_asks_for_are_those_that_it_is_scored_in(answer):
    found = results("asking", observation="occupancy", price_levels=3, reward="sampled")
    profit = oracles.profit(Cell(), [5] * 13 + [10] * 7)
    assert found.mean_score == {"it": approx(profit / solve_optimal(Cell(), 21).profit)}
    assert "3 prices" in next(line.note for line in found.leaderboard if line.agent == "it")
    (path,) = stamps("out")
    assert answer("score", path.parent)["price_levels"] == 3


@pytest.mark.parametrize(
    ("task", "change"),
    [
        ("paper", {"penalty": 0}),
        ("paper", {"scenario": "light"}),
        ("paper", {"reward": "expected"}),
        ("day-night", {"observe_phase": False}),
    ],
)
def test_a_change_to_the_task_is_refused(task, change):
    assert f"{next(iter(change))} would change the task" in error_of("asking", task=task, **change)


def test_a_choice_between_two_forms_is_left_to_the_script():
    assert "return policy, env" in error_of("in_two_forms")
    assert run_of("in_two_forms", declares=True).final.profit == approx(THRESHOLD_PROFIT)


def test_an_error_after_training_on_a_fixed_id_names_the_cause():
    assert "build it from run.env_id" in error_of("for_another_id_s_observations")


def test_another_task_and_a_setting_that_nothing_reads_are_noted():
    run = run_of("on_a_fixed_id", lerning_rate=1)
    assert (run.steps, run.final.cumulative_regret) == (7, None)
    assert run.caveats == [
        "never read its setting lerning_rate",
        "took steps in an environment that was not made from run.env_id",
        "took only 7 of its 1,000 steps",
    ]


@pytest.mark.parametrize("way", ["applies it", "returns it", "returns the id"])
def test_a_normaliser_that_is_applied_once_gets_no_note(way):
    run = run_of("normalising", steps=200, way=way)
    assert (run.caveats, run.final.profit) == ([], approx(THRESHOLD_PROFIT))


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("forgets it", "trained under NormalizeObservation but was scored without that wrapper"),
        (
            "returns a plain one",
            "trained under NormalizeObservation but was scored without that wrapper",
        ),
        ("does both", "may apply NormalizeObservation twice: in its policy and in its env"),
        ("forgets it in checkpoints", "its checkpoints were scored without NormalizeObservation"),
    ],
)
def test_a_normaliser_that_is_left_out_or_applied_twice_is_noted(way, note):
    assert run_of("normalising", steps=200, way=way).caveats == [note]


@pytest.mark.parametrize("batch", ["workers", "threads", "one that was stepped before"])
def test_a_wrapper_is_found_however_the_steps_reach_the_simulator(batch):
    note = "trained under NormalizeObservation but was scored without that wrapper"
    assert run_of("normalising_around", batch=batch).notes == (note,)


def test_a_note_takes_no_change_to_the_script_s_objects_and_names_no_unused_wrapper():
    run = run_of("watching_its_statistics", steps=200)
    assert (run.caveats, run.final.profit) == ([], approx(THRESHOLD_PROFIT))


@pytest.mark.parametrize(
    ("function", "note"),
    [
        ("wrapping_in_children", "trained under TransformObservation"),
        ("returning_other_prices", "price_levels=11 but scored with"),
        ("not_returning", "returned None"),
    ],
)
def test_other_slips_that_change_a_score_are_noted(function, note):
    assert note in run_of(function).caveats[0]


def test_each_checkpoint_is_a_point_and_train_takes_functions(answer):
    line = ("train", "scripts.py:checkpointing", "--steps", 300, "--out", "run")
    assert answer(*line)["profit"] == approx(THRESHOLD_PROFIT)
    Path("run/notes.txt").write_text("mine")
    assert answer(*line, "--overwrite")["note"] == ""
    curve = json.loads(Path("run/run.json").read_text())["curve"]
    assert [(point["steps"], point["profit"]) for point in curve] == [
        (100, approx(rule_profit(8))),
        (200, approx(rule_profit(15))),
        (300, approx(rule_profit(15))),
    ]
    assert {"notes.txt", "output.log"} < {path.name for path in Path("run").iterdir()}
    assert [path.name for path in Path().glob("run*")] == ["run"]


def test_a_failed_train_keeps_its_log_and_can_be_tried_again(cli):
    status, _, errors = cli("train", "scripts:failing", "--out", "run")
    assert (status, "no luck" in errors, "output.log" in errors) == (1, True, True)
    assert cli("train", "scripts:failing", "--out", "run", "--seed", 4)[0] == 0
    assert "Traceback" in Path("run-unfinished/output.log").read_text()


def test_a_bad_end_loses_that_run_alone_and_every_table_says_so(cli):
    agents = ("scripts:failing", "rvi-q")
    status, printed, _ = cli("compare", *agents, "--steps", 10, "--out", "out")
    entries = json.loads(Path("out/comparison.json").read_text())["entries"][:5]
    causes = ["no luck", "its process died", "returned None", "different answers"]
    assert (status, entries[4]["error"]) == (1, None)
    for entry, cause in zip(entries, causes, strict=False):
        folder = Path("out/runs", entry["folder"])
        log = (folder / "output.log").read_text()
        assert (cause in entry["error"], cause in log, "last words" in log) == (True, True, True)
        child = int((folder / "child").read_text())
        wait_until(lambda child=child: not is_alive(child), 10)
    for text in (
        printed,
        *(Path("out", n).read_text("utf-8") for n in ("leaderboard.csv", "report.html")),
    ):
        assert "4 of 5 seeds failed" in text
    assert "4 of 5 runs failed" in printed


def test_the_functions_and_classes_of_a_script_can_be_pickled_and_spawned():
    Path("main.py").write_text(
        NO_WORKERS
        + NO_DRAWING
        + """
import multiprocessing, pickle
import gymnasium, scripts, spectrum_lab

built_beforehand = gymnasium.make("SpectrumPricing-v0")

class Weights:
    limit = 15

def work(run):
    scripts.walk(gymnasium.make(run.env_id), 9)
    return Weights()

def train(run):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        weights = pool.apply(work, (run,))
    scripts.walk(built_beforehand, 2)
    return scripts.rule(pickle.loads(pickle.dumps(weights)).limit)

if __name__ == "__main__":
    (run,) = spectrum_lab.compare(train, seeds=1).runs["paper"]["train"]
    print(run.steps, run.final.profit)
"""
    )
    steps, profit = subprocess.check_output([sys.executable, "main.py"], timeout=120).split()
    assert (int(steps), float(profit)) == (11, approx(THRESHOLD_PROFIT))


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("def train(env, steps): ...", "other:train", "takes one argument"),
        ("train = 3", "other:train", "must be a function train(run)"),
        ("raise SystemExit(2)", "other:train", "SystemExit"),
        ("import os\nos._exit(3)", "other:train", "its process died (exit status 3)"),
        ("\nraise NotImplementedError", "other:train", "NotImplementedError:  (other.py, line 2)"),
        ("import spectrum_lab\nspectrum_lab.compare('other:f')", "other:f", "if __name__ =="),
        ("def train(run): ...", "os:train", "so rename"),
    ],
)
def test_what_cannot_be_a_training_function_is_refused_at_once(cli, source, name, message):
    module = name.partition(":")[0]
    Path(f"{module}.py").write_text(source)
    status, _, errors = cli("benchmark", name)
    assert (status, message in errors, Path("runs").exists()) == (1, True, False)


def test_two_versions_of_a_script_each_use_the_helper_beside_them():
    limits = {"old": 12, "new": 15}
    for folder, limit in limits.items():
        Path(folder).mkdir()
        Path(folder, "limits.py").write_text(f"LIMIT = {limit}")
        Path(folder, "scripts.py").write_text(Path("scripts.py").read_text())
    agents = {folder: f"{folder}/scripts.py:reading" for folder in limits}
    runs = compare(agents, seeds=1).runs["paper"]
    for folder, limit in limits.items():
        assert runs[folder][0].final.profit == approx(rule_profit(limit))


def test_an_edit_between_the_runs_of_one_command_is_noted():
    found = benchmark("scripts:edited_meanwhile", ["paper", "busy"], 1)
    for task in found.suite.agents[0].tasks.values():
        assert "its runs used different versions of scripts.py" in task.note


def test_a_script_is_never_imported_by_the_command():
    run_of("checkpointing")
    assert "scripts" not in sys.modules


def test_an_import_that_raises_not_implemented_does_not_decline_the_task():
    Path("backend.py").write_text("raise NotImplementedError('no GPU')")
    found = results("importing_late")
    assert found.suite.agents[0].tasks["paper"].status == "failed"
    assert "while it was imported" in found.missing[0].error


def test_forms_that_were_only_built_are_not_guessed_between():
    assert "return policy, env" in error_of("in_two_forms", walks=0)


@pytest.mark.parametrize("way", ["options", "batch", "assignment"])
def test_choosing_start_states_is_noted(way):
    assert run_of("choosing_starts", steps=4, way=way).caveats == ["chose its own start states"]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_scorer_s_own_changes_of_state_are_not_noted(mode):
    run = run_of("scored_between_steps", steps=40, mode=mode)
    assert (run.steps, run.caveats) == (40, [])


@pytest.mark.parametrize(
    ("taken", "caveats"),
    [
        ([500], []),
        ([499], ["took only 499 of its 1,000 steps"]),
        ([1000, 3], ["took as few as 3 of its 1,000 steps"]),
        ([0], ["took no steps in its environment"]),
    ],
)
def test_a_run_that_took_under_half_its_budget_is_noted(taken, caveats):
    stored = read_run(next((TESTS / "data/format-4/script/runs").iterdir()))
    spec = replace(stored.spec, steps=1000)
    runs = [replace(stored, spec=spec, steps_taken=steps, notes=()) for steps in taken]
    assert caveats_of(runs) == caveats


def test_exit_handlers_run_or_else_the_score_says_that_they_were_cut_off(monkeypatch):
    assert "cut off" not in str(run_of("with_an_exit_handler", seconds=0.3).caveats)
    assert Path("handled").exists()
    monkeypatch.setattr("spectrum_lab.runs.users.supervisor.EXIT_SECONDS", 0.3)
    run = run_of("with_an_exit_handler", seconds=600)
    assert run.notes == ("its exit handlers were cut off",)
    assert run.final.profit == approx(THRESHOLD_PROFIT)


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot limit the size of files")
def test_a_temporary_disk_that_fills_up_is_named_and_gives_no_score():
    assert "temporary folder" in error_of("filling_the_disk")


@pytest.mark.parametrize("task", ["paper", "hidden-load", "voice-video"])
def test_a_run_for_a_debugger_builds_what_a_real_run_does(task):
    results("telling_what_it_gets", task=task)
    (path,) = Path("out/runs").glob("*/told.json")
    run = ScriptRun.for_task(task, seed=0, steps=1000)
    runpy.run_path("scripts.py")["telling_what_it_gets"](run)
    assert json.loads((run.folder / "told.json").read_text()) == json.loads(path.read_text())


def test_a_script_solves_on_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    results("telling_its_threads")
    (path,) = Path("out/runs").glob("*/threads.txt")
    assert path.read_text() == "1"


def test_a_debugger_s_id_works_in_a_new_process():
    env_id = ScriptRun.for_task("voice-video").env_id
    code = f"import gymnasium; print(gymnasium.make({env_id!r}).observation_space.shape)"
    assert python(code) == "(3,)\n"


@pytest.mark.parametrize("method", sorted({*get_all_start_methods()} - {"fork"}))
def test_a_new_child_finds_the_script_s_modules(method):
    """The folder is not on the command's own path, as it never is for `spectrum-env`."""
    Path("project").mkdir()
    Path("scripts.py").rename("project/scripts.py")
    Path("project/limits.py").write_text("LIMIT = 15")
    agent = {"it": "project/scripts.py:reading_in_a_child"}
    found = compare(agent, seeds=1, settings={"it": {"method": method}})
    assert found.runs["paper"]["it"][0].final.profit == approx(THRESHOLD_PROFIT)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_annotations_may_name_what_is_never_imported():
    source = """
import dataclasses

@dataclasses.dataclass
class Agent:
    seed: Missing

    def learn(self, env: Missing, steps): ...

    def predict(self, seen: Missing, state=None, episode_start=None, deterministic=True) -> Missing:
        return 13 if seen < 15 else 20, None

def train(run: Missing) -> Missing:
    def act(seen: Missing):
        return 13 if seen[0] < 0.72 else 20
    return act
"""
    Path("lazy.py").write_text(source)
    agents = "['lazy:train', 'lazy:Agent', lazy.train, lazy.Agent, train, Agent]"
    printed = python(
        f"{NO_WORKERS}{source}\nimport lazy, spectrum_lab\nlazy.CHANGED = True\n"
        f"found = spectrum_lab.compare(dict(enumerate({agents})), seeds=1, report=False)\n"
        "print([runs[0].final.profit for runs in found.runs['paper'].values()])"
    )
    assert json.loads(printed) == approx([THRESHOLD_PROFIT] * 6)
