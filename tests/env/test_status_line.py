import io
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import SMALL_CHANGING_LOAD

from spectrum_baselines import score, solve_hidden, solve_optimal
from spectrum_env import Cell, CustomDemand, scenario, status_line
from spectrum_lab.progress import progress_bar


class Screen(io.StringIO):
    is_terminal = True

    def isatty(self):
        return self.is_terminal

    def wait_for(self, text, seconds=10):
        deadline = time.monotonic() + seconds
        while text not in self.getvalue() and time.monotonic() < deadline:
            time.sleep(0.001)
        return text in self.getvalue()

    def last_line(self):
        line = ""
        for part in self.getvalue().split("\r"):
            line = part + line[len(part) :]
        return line.strip()


@pytest.fixture
def new_screen(monkeypatch):
    """To be called in the test, since pytest sets standard error again after the fixtures."""
    monkeypatch.setattr(status_line, "_line", status_line._StatusLine())
    monkeypatch.setattr(status_line, "DELAY", 0)
    monkeypatch.setattr(status_line, "INTERVAL", 0.001)
    monkeypatch.setenv("COLUMNS", "100")

    def make():
        monkeypatch.setattr(sys, "stderr", Screen())
        return sys.stderr

    return make


def test_a_slow_policy_shows_how_far_the_scorer_is_and_the_line_is_erased(new_screen):
    screen = new_screen()
    with pytest.raises(ZeroDivisionError):
        score(lambda n: screen.wait_for("scoring: asking the policy (0 of 2,064") / 0, Cell())
    assert "[0:00] scoring: asking the policy (0 of 2,064 single calls" in screen.getvalue()
    assert screen.last_line() == ""


def test_the_hidden_load_shows_its_rounds_in_a_notebook(new_screen, monkeypatch):
    screen = new_screen()
    screen.is_terminal = False
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    Path("cell.toml").write_text(SMALL_CHANGING_LOAD)
    solve_hidden(scenario("cell.toml"))
    assert "solving the hidden load: bounding the profit (round" in screen.getvalue()


def slow_solve(**options):
    def demand(prices):
        time.sleep(0.0002)
        return 10 - prices

    solve_optimal(Cell(demand=CustomDemand(demand, 10)), **options)


def in_a_thread():
    thread = threading.Thread(target=slow_solve)
    thread.start()
    thread.join()


def under_a_bar():
    with progress_bar("runs", 1, shown=False):
        slow_solve()


def test_where_nothing_is_shown(new_screen, monkeypatch):
    def shown_by(call, is_terminal=True):
        screen = new_screen()
        screen.is_terminal = is_terminal
        call()
        return screen.getvalue()

    assert "solving for the optimum" in shown_by(slow_solve)
    assert shown_by(slow_solve, is_terminal=False) == ""
    assert shown_by(lambda: slow_solve(progress=False)) == ""
    assert shown_by(in_a_thread) == shown_by(under_a_bar) == ""
    with monkeypatch.context() as patch:
        patch.setenv("SPECTRUM_PROGRESS", "0")
        assert shown_by(slow_solve) == ""
    monkeypatch.setattr(status_line, "DELAY", 60)
    assert shown_by(slow_solve) == ""


def test_a_narrow_terminal_keeps_the_innermost_stage_on_one_line(new_screen, monkeypatch):
    screen = new_screen()
    monkeypatch.setenv("COLUMNS", "30")
    with status_line.stage("a long outer title"), status_line.stage("an even longer inner title"):
        assert screen.wait_for("an even longer")
    assert max(map(len, screen.getvalue().split("\r"))) == 29
