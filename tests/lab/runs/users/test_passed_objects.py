"""A function that is passed as an object does in its run what it does when it is called here."""

import importlib
import json
import math
import os
import sys
import threading
from functools import partial
from pathlib import Path
from types import ModuleType

import pytest

from spectrum_agents import ScriptRun
from spectrum_lab import compare

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_workers")]
CONFIG = """
import dataclasses, enum, functools, logging, math, threading, time, typing
from os import environ
from random import random

LEVEL, RATE, STARTED = 20, 1, time.time_ns()
OPTIONS = {"depth": 1}
NOTHING = object()
ROUND = math.floor
environ["MY_LEVEL"] = "20"
LOCK = threading.Lock()
log = logging.getLogger("config")

class Mode(enum.Enum):
    SHY, BOLD = 1, 2

class Pair(typing.NamedTuple):
    first: int = 0

@dataclasses.dataclass
class Settings:
    width: int = 1
    layers: list = dataclasses.field(default_factory=list)

    class Inner:
        size = 1

    def double(self):
        return 2 * self.width

class Wider(Settings):
    def double(self):
        return super().double() + RATE

MODE, SETTINGS = Mode.SHY, Wider()

def setup(level):
    global LEVEL
    LEVEL = level

def counter():
    count = 0
    def add():
        nonlocal count
        count += 1
    return add, lambda: count

add, count = counter()

@functools.singledispatch
def given(value=NOTHING): ...

def is_missing(value=NOTHING, lock=LOCK):
    return value is NOTHING and lock is LOCK
"""
SCRIPT = """
import json, os, pickle, random
import config
from config import OPTIONS
from spectrum_baselines import BatchPolicy

def train(run, options=None):
    import late
    config.setup(13)
    config.add()
    OPTIONS["depth"] += 1
    settings = pickle.loads(pickle.dumps(config.SETTINGS))
    state = random.getstate()
    config.random()
    seen = [
        "first version", config.LEVEL, getattr(config, "RA" + "TE"), config.STARTED, config.count(),
        config.OPTIONS, options is OPTIONS, config.MODE is config.Mode.BOLD, config.is_missing(),
        settings.double(), type(settings) is config.Wider, config.Settings.Inner.size,
        config.Pair().first, config.Settings().layers, config.environ is os.environ,
        random.getstate() != state, late.VALUE, config.ROUND(1.5), os.environ["MY_LEVEL"],
    ]
    (run.folder / "seen.json").write_text(json.dumps(seen))
    return BatchPolicy(lambda rows: 0 * rows[:, 0].astype(int))
"""


@pytest.fixture
def mine(monkeypatch):
    monkeypatch.setenv("MY_LEVEL", "")  # to have it restored
    Path("config.py").write_text(CONFIG)
    Path("mine.py").write_text(SCRIPT)
    Path("late.py").write_text("VALUE = 1")
    yield importlib.import_module("mine")
    for name in ("mine", "config", "late"):
        sys.modules.pop(name, None)


def run_of(function):
    found = compare({"it": function}, seeds=1, out="out", report=False)
    assert found.missing == []
    (run,) = found.runs["paper"]["it"]
    return run, found.reused


def assert_does_the_same(function):
    run, _ = run_of(function)
    function(ScriptRun.for_task("paper", folder="here"))
    there = Path("out/runs", run.spec.folder_name, "seen.json")
    assert json.loads(there.read_text()) == json.loads(Path("here/seen.json").read_text())
    assert run.notes == ()


def test_it_gets_the_values_that_the_caller_has_changed(mine):
    config = mine.config
    config.RATE = 5
    config.MODE = config.Mode.BOLD
    config.OPTIONS["depth"] = 7
    config.SETTINGS.width = 3
    config.Settings.Inner.size = 4
    config.add()
    os.environ["MY_LEVEL"] = "13"
    importlib.import_module("late").VALUE = 6
    assert_does_the_same(partial(mine.train, options=config.OPTIONS))


def test_it_keeps_its_own_code_if_the_file_has_been_edited_since(mine):
    Path("mine.py").write_text(SCRIPT.replace("first version", "second version"))
    Path("config.py").write_text(CONFIG.replace("2 * self.width", "9"))
    assert_does_the_same(mine.train)


@pytest.mark.parametrize("started", ["0", "time.time_ns()"])
def test_a_value_that_does_not_survive_pickling_stays_as_imported(mine, started):
    fragile = "class Odd(Exception):\n  def __init__(self, a, b): pass\nODD = Odd(a=1, b=2)"
    Path("config.py").write_text(CONFIG.replace("time.time_ns()", started) + fragile)
    importlib.reload(mine.config)
    importlib.reload(mine)
    assert_does_the_same(partial(mine.train, options=mine.OPTIONS))


def test_one_of_python_s_functions_is_told_from_another(mine):
    Path("config.py").write_text(CONFIG.replace("time.time_ns()", "0"))
    importlib.reload(mine.config).ROUND = math.ceil
    assert_does_the_same(importlib.reload(mine).train)


def test_a_module_without_a_file_is_copied(mine):
    sys.modules["config"] = config = ModuleType("config")
    exec(CONFIG.replace("threading.Lock()", "[]"), vars(config))
    Path("config.py").unlink()
    assert_does_the_same(importlib.reload(mine).train)


def test_a_changed_value_that_cannot_be_pickled_is_noted(mine):
    mine.config.log = {"lock": threading.Lock(), "level": 3}
    run, _ = run_of(mine.train)
    assert run.notes == ("could not be given the caller's value of config.log",)


def test_it_is_reused_only_while_every_value_is_the_same(mine):
    run_of(mine.train)
    assert run_of(mine.train)[1] == 1
    mine.config.RATE = 2  # which its code reads by a computed name
    assert run_of(mine.train)[1] == 0
