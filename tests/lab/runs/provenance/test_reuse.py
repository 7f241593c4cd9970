"""A script is trained again if anything that it read has changed, and only then."""

import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import oracles
import pytest
from helpers import THRESHOLD_PROFIT
from pytest import approx

from spectrum_env import Cell
from spectrum_lab import compare
from spectrum_lab.runs.provenance.sources import SourceCheck

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_workers")]
SCRIPT = """
import os, shutil, sqlite3, subprocess, sys
from pathlib import Path
import numpy as np
from spectrum_baselines import BatchPolicy

def train(run):
    {body}
    return BatchPolicy(lambda seen: np.where(20 * seen[:, 0] < int(limit) - 0.5, 13, 20))
"""
# Each file, what it holds, and how the script reads a number from it.
INPUTS = {
    ".hydra/limit.txt": ("{}", "Path('.hydra/limit.txt').read_text()"),
    "../beside.txt": ("{}", "Path('../beside.txt').read_text()"),
    "updated.txt": ("{}", "open('updated.txt', 'r+').read()"),
    "copied.txt": ("{}", "Path(shutil.copy('copied.txt', run.folder)).read_text()"),
    "linked.txt": ("{}", "link(run.folder / 'link', 'linked.txt').read_text()"),
    "limits.py": ("LIMIT = {}", "__import__('lim' + 'its').LIMIT"),
    "site-packages/kit/__init__.py": ("LIMIT = {}", "__import__('kit').LIMIT"),
    "site-packages/box/n.txt": ("{}", "open('site-packages/box/n.txt').read()"),
    "program.py": ("print({})", "subprocess.check_output([sys.executable, 'program.py'])"),
}
if os.name == "nt":  # where making a link needs special rights
    del INPUTS["linked.txt"]


def trained(body, seeds=1):
    Path("mine.py").write_text(SCRIPT.format(body="\n    ".join(body)))
    found = compare("mine:train", seeds=seeds, out="out", report=False)
    assert found.missing == []
    return found


def sources_of(found):
    return found.runs["paper"]["mine:train"][0].sources


def profit_of(found):
    return found.runs["paper"]["mine:train"][0].final.profit


def test_every_way_of_reading_a_file_is_noticed_whatever_its_name_or_date(monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")
    for name, (content, _) in INPUTS.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content.format(15))
        os.utime(name, (time.time() + 600,) * 2)
    with closing(sqlite3.connect("study.db")) as database:
        database.execute("create table limits (n)")
    monkeypatch.syspath_prepend("site-packages")
    body = [
        "link = lambda path, to: path.symlink_to(Path(to).resolve()) or path",
        "sqlite3.connect('study.db').close()",
        f"limit = max(map(int, [{', '.join(reading for _, reading in INPUTS.values())}]))",
    ]
    found = trained(body)
    assert profit_of(found) == approx(THRESHOLD_PROFIT)
    Path("unused.py").write_text("")
    assert trained(body).reused == 1

    for name in [*INPUTS, "study.db"]:
        content = Path(name).read_bytes()
        Path(name).write_bytes(content + b" ")
        assert SourceCheck().first_change(sources_of(found)) is not None, name
        Path(name).write_bytes(content)


def test_an_edit_that_python_s_bytecode_would_miss_is_trained_and_scored():
    body = ["import limits", "limit = limits.LIMIT"]
    for limit in (12, 15):
        Path("limits.py").write_text(f"LIMIT = {limit}")
        os.utime("limits.py", (1e9, 1e9))
        profit = profit_of(trained(body))
        assert profit == approx(oracles.profit(Cell(), [6.5] * limit + [10] * (20 - limit)))
    assert list(Path("__pycache__").glob("limits.*.pyc"))


def test_what_the_run_wrote_itself_is_no_reason_to_train_again():
    body = [
        "Path('best.txt').write_text(str(run.seed)); Path('best.txt').read_text()",
        "open('history.txt', 'a').write('x')",
        "Path('part').write_text(str(run.seed)); os.replace('part', 'whole'); open('whole').read()",
        "write = [sys.executable, '-Sc', 'open(input(), \"w\").write(\"15\")']",
        "subprocess.run(write, input=b'passing'); open('passing').read(); os.remove('passing')",
        "os.mkdir(f'logs{run.seed}'); path = f'logs{run.seed}/limit'",
        "subprocess.run(write, input=path.encode()); limit = open(path).read()",
    ]
    found = trained(body, seeds=2)
    assert [name for name in sources_of(found).files if not os.path.isabs(name)] == ["mine.py"]
    assert trained(body, seeds=2).reused == 2


def test_a_default_that_the_run_wrote_for_want_of_a_file_counts_once_it_is_edited():
    body = [
        "try: limit = Path('limit.txt').read_text()",
        "except FileNotFoundError: limit = '12'; Path('limit.txt').write_text(limit)",
    ]
    trained(body)
    assert trained(body).reused == 1
    Path("limit.txt").write_text("15")
    assert profit_of(trained(body)) == approx(THRESHOLD_PROFIT)


def test_a_variable_counts_only_if_it_is_named_and_its_value_is_not_stored(monkeypatch):
    body = ["limit = os.environ['MY_LIMIT'].split('_')[0]"]
    monkeypatch.setenv("MY_LIMIT", "12_secret")
    trained(body)
    monkeypatch.setenv("_", "/usr/bin/nohup")
    assert trained(body).reused == 1
    monkeypatch.setenv("MY_LIMIT", "15_secret")
    assert profit_of(trained(body)) == approx(THRESHOLD_PROFIT)
    stored = (path.read_bytes() for path in Path("out").rglob("*") if path.is_file())
    assert not any(b"secret" in content for content in stored)
