"""A run on a worker that has none of the command's files or variables."""

import importlib
import json
import pickle
import shutil
import sys
from pathlib import Path

import pytest

from spectrum_env import Cell
from spectrum_env.envs.task import Task
from spectrum_lab.experiments.cluster import _with_note_on_files
from spectrum_lab.runs.jobs import plan_jobs
from spectrum_lab.runs.provenance.sources import SourceCheck
from spectrum_lab.runs.record import parse_run
from spectrum_lab.runs.training import execute
from spectrum_lab.runs.users.shipping import Shipment

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_workers")]
SCRIPT = """
import importlib, json, os
from pathlib import Path
import config
from kit import tables
from spectrum_baselines import BatchPolicy

AT_IMPORT = Path("at" + "-import.txt").read_text()

def train(run):
    config.setup(13)
    name = "deep"
    seen = [
        config.LEVEL, os.environ.get("MY_LEVEL"), os.environ.get("MY_OTHER"), AT_IMPORT,
        Path(".hydra/level.txt").read_text(), Path("optional.txt").exists(), tables.read(),
        Path(f"configs/{name}.txt").read_text(), Path(run.settings["file"]).read_text(),
        importlib.import_module("plugin").NAME,
    ]
    (run.folder / "seen.json").write_text(json.dumps(seen))
    try:
        open("un" + "named.txt").close()
    except FileNotFoundError:
        pass
    return BatchPolicy(lambda rows: 0 * rows[:, 0].astype(int))
"""
FILES = {
    "mine.py": SCRIPT,
    "config.py": "LEVEL = 20\ndef setup(level):\n  global LEVEL\n  LEVEL = level",
    "plugin.py": "NAME = 'plugin'",
    "../library/kit/__init__.py": "",
    "../library/kit/tables.py": "def read(): return open(__file__[:-2] + 'csv').read()",
    "../library/kit/tables.csv": "table",
    "at-import.txt": "early",
    ".hydra/level.txt": "hydra",
    "optional.txt": "",
    "configs/deep.txt": "deep",
    "chosen.txt": "chosen",
}
SEEN = [13, "13", None, "early", "hydra", True, "table", "deep", "chosen", "plugin"]


@pytest.fixture
def project(monkeypatch):
    folder = Path("laptop/project").resolve()
    folder.mkdir(parents=True)
    monkeypatch.chdir(folder)
    for name, content in (FILES | {"private.txt": ""}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)
    yield folder
    for name in ("mine", "config", "kit", "kit.tables"):
        sys.modules.pop(name, None)


def files_from_a_worker(agent, project, monkeypatch):
    with monkeypatch.context() as on_laptop:
        on_laptop.syspath_prepend(project)
        on_laptop.syspath_prepend(project.with_name("library"))
        on_laptop.setenv("MY_LEVEL", "13")
        agent = agent or importlib.import_module("mine").train
        jobs, _ = plan_jobs(agent, {"file": "chosen.txt"}, {"paper": Task(Cell())}, None)
        user = jobs["paper"].user
        shipment = pickle.loads(
            pickle.dumps(Shipment.of(user.agent, user.description, user.settings))
        )
    assert "private.txt" not in shipment.files
    with monkeypatch.context() as on_worker:
        on_worker.chdir(project.parents[1])
        on_worker.setenv("MY_OTHER", "the worker's")
        shutil.move("laptop", "out-of-reach")
        files = execute(jobs["paper"], shipment=shipment)
        shutil.move("out-of-reach", "laptop")
    assert isinstance(files, dict), files.trace
    return files


@pytest.mark.parametrize("agent", ["mine:train", "{project}/mine.py:train", ""])
def test_it_gets_the_files_and_variables_that_it_names(agent, project, monkeypatch):
    if not agent:  # the object's import is the caller's, so nothing has watched what it read
        Path("mine.py").write_text(SCRIPT.replace('"at" + "-import', '"at-import'))
    files = files_from_a_worker(agent.format(project=project), project, monkeypatch)
    assert json.loads(files["seen.json"]) == SEEN
    run = parse_run(_with_note_on_files(files)["run.json"], project)
    assert (run.notes, SourceCheck().first_change(run.sources)) == ((), None)
    Path("../library/kit/tables.csv").write_text("edited")
    assert SourceCheck().first_change(run.sources) == "../library/kit/tables.csv"


def test_a_file_that_it_missed_is_noted(project, monkeypatch):
    Path("unnamed.txt").write_text("")
    files = _with_note_on_files(files_from_a_worker("mine:train", project, monkeypatch))
    notes = parse_run(files["run.json"], project).notes
    assert notes == ("its worker did not have your unnamed.txt",)
