"""Every example and every code block of the docs runs, and what they point to exists."""

import ast
import doctest
import importlib
import inspect
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import NO_DRAWING, NO_WORKERS, ROOT, TESTS, python
from PIL import Image

import spectrum_lab
from spectrum_env import (
    CallType,
    Cell,
    ExponentialDemand,
    LinearDemand,
    ModulatedCell,
    Network,
    scenario,
)

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
NOTEBOOK = TUTORIAL.with_suffix(".ipynb")
RUN_NOTEBOOK = "from nbclient.cli import main; main(['--inplace', 'brief.ipynb'])"
RECIPES = ROOT / "examples" / "recipes"
TRAINING_EXAMPLES = runpy.run_path(str(ROOT / "benchmarks" / "examples.py"))["TRAINING_EXAMPLES"]
PACKAGES = ["spectrum_env", "spectrum_baselines", "spectrum_agents", "spectrum_lab"]
SHORT_TRAINING = {
    "train": "--steps 100",
    "compare": "--steps 100 --seeds 1 --checkpoints 2",
    "benchmark": "--steps 2100 --seeds 1 --checkpoints 2 --task",
}
MODELS_IN_TOML = {
    "own-models.md": [
        Cell(24, 12.5, demand=ExponentialDemand(amplitude=14, gamma=0.3, epsilon=0.2)),
        ModulatedCell(
            [Cell(20, 4), Cell(20, 14, demand=LinearDemand(slope=1.5))], [[0, 0.1], [0.2, 0]]
        ),
        Network(
            [30, 30],
            [
                CallType([2, 1], 5, demand=LinearDemand(slope=0.5), name="north"),
                CallType([1, 2], 4),
            ],
        ),
    ],
}
# Stand-ins for Slurm that run each job here.
SLURM = {
    "sbatch": 'cp "$1" "job-$$.sh"; setsid bash "job-$$.sh" >/dev/null 2>&1 &\n'
    'echo "Submitted batch job $!"',
    "scancel": 'kill -- "-$1"',
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def saved_scripts(page):
    """Writes each block that starts with a file's name, as its reader would. Returns the others."""
    others = []
    for block in blocks(page, "python"):
        if named := re.match(r"# (\w+\.py)\n", block):
            Path(named[1]).write_text(block, "utf-8")
        else:
            others.append(block)
    return others


def shown_outputs(page):
    """Each `text` block that directly follows a `python` block."""
    pattern = r"^```python\n(?:(?!```).*\n)*```\n\n```text\n((?:(?!```).*\n)*)```"
    return re.findall(pattern, page.read_text("utf-8"), re.M)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.mark.slow
@pages_with("python")
def test_python_blocks(page):
    """In a new interpreter, where a page can rely on nothing that it does not import."""
    for name, script in SLURM.items():
        Path(name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        Path(name).chmod(0o755)
    settings = {
        "PATH": f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}",
        "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": repr(
            {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        ),
        "DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS": "['--host', '127.0.0.1', '--no-dashboard']",
    }
    code = "\n".join([*saved_scripts(page), "print('finished')"])
    if "spectrum_lab" in code:
        code = NO_WORKERS + NO_DRAWING + code
    printed = python(code, env=os.environ | settings, timeout=400)
    assert printed.endswith("finished\n")
    for output in shown_outputs(page):
        assert output in printed


def test_the_tutorial_s_outputs_are_all_checked():
    assert shown_outputs(TUTORIAL) == blocks(TUTORIAL, "text")[:-1]  # the last is a command's


def test_the_notebook_is_made_from_the_tutorial():
    notebook_of = runpy.run_path(str(ROOT / "docs" / "tutorial_notebook.py"))["notebook_of"]
    made = notebook_of(TUTORIAL.read_text("utf-8"))
    assert nbformat.read(NOTEBOOK, 4) == made, "run python docs/tutorial_notebook.py"


@pytest.mark.slow
def test_the_notebook_runs_and_shows_what_the_tutorial_does(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that pictures go into the notebook
    notebook = nbformat.read(NOTEBOOK, 4)
    (command,) = (cell for cell in notebook.cells if "-m spectrum_lab" in cell.source)
    command.source = command.source.replace("--out", "--seeds 1 --steps 6400 --no-report --out")
    nbformat.write(notebook, "brief.ipynb")
    # In a process of its own, since the client leaves an event loop behind.
    subprocess.run([sys.executable, "-c", RUN_NOTEBOOK], check=True, timeout=400)
    cells = nbformat.read("brief.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    assert [shown for shown in shown_outputs(TUTORIAL) if shown not in printed] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert "mean score" in printed


def run_recipes(*names):
    """Returns the last figure of each. They share an interpreter, to import PyTorch only once."""
    paths = [str(RECIPES / f"{name}.py") for name in names]
    code = f"import runpy\nfor path in {paths}: runpy.run_path(path, run_name='__main__')"
    printed = python(NO_WORKERS + code, timeout=400)
    return [float(figure) for figure in re.findall(r"score (-?\d+\.\d{3})$", printed, re.M)]


@pytest.mark.slow
def test_the_recipes_end_with_their_score():
    """benchmarks/examples.py runs the one for rejax, which the tests cannot install."""
    names = sorted(path.stem for path in RECIPES.glob("with_*.py") if path.stem != "with_rejax")
    scores = dict(zip(names, run_recipes(*names), strict=True))
    assert scores["with_other_solvers"] == 1
    assert max(scores.values()) <= 1


@pytest.mark.slow
def test_the_recipe_for_many_cells_learns():
    (median,) = run_recipes("many_cells_in_jax")
    assert median > 0.3


@pages_with("toml")
def test_toml_blocks(page):
    read = []
    for block in blocks(page, "toml"):
        Path("cell.toml").write_text(block)
        read.append(scenario("cell.toml"))
    assert read == MODELS_IN_TOML[page.name]


def commands(page):
    lines = [
        shlex.split(line, comments=True)
        for block in blocks(page, "sh")
        for line in block.splitlines()
    ]
    return [line for line in lines if line[0] not in ("./run", "pip")]


def shortened(arguments):
    """The arguments of a `spectrum-env` command, with any training cut short."""
    kept = list(arguments)
    for flag in {"--seeds", "--steps"} & set(kept):
        place = kept.index(flag)
        del kept[place : place + 2]
    kept += SHORT_TRAINING.get(kept[0], "").split()
    if kept[0] == "benchmark":
        kept.append("noise-3" if "--suite" in kept else "paper")
    return kept


@pytest.fixture
def example_files():
    shutil.copytree(ROOT / "examples", "examples")
    for module in ("own_agent", "own_script"):
        shutil.copy(f"examples/{module}.py", ".")
    yield
    for script in Path().glob("*.py"):
        sys.modules.pop(script.stem, None)


@pytest.mark.slow
@pytest.mark.usefixtures("example_files", "no_workers", "no_drawing")
@pytest.mark.with_torch
@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda page: page.name)
def test_commands(answer, page):
    saved_scripts(page)
    for program, *arguments in commands(page):
        if program == "python":  # RL Zoo, for one rollout
            subprocess.run([sys.executable, *arguments, "-n", "8192"], check=True)
        else:
            assert program == "spectrum-env"
            answer(*shortened(arguments))


@pytest.fixture
def brief_compare(monkeypatch):
    compare = spectrum_lab.compare

    def compare_briefly(*arguments, **options):
        return compare(*arguments, **options | {"steps": 10_000})

    monkeypatch.setattr(spectrum_lab, "compare", compare_briefly)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_compare", "brief_ppo", "no_workers", "no_drawing")
@pytest.mark.parametrize("example", TRAINING_EXAMPLES, ids=lambda path: path.name)
def test_examples_end_with_their_score(capsys, example):
    """benchmarks/examples.py checks that they beat static pricing when they train in full."""
    runpy.run_path(str(example), run_name="__main__")
    assert re.fullmatch(r"score -?\d+\.\d{3}", capsys.readouterr().out.splitlines()[-1])


def results_of_example(name, expression):
    """In a new interpreter, since Minari leaves its temporary folders to the garbage collector."""
    script = (ROOT / "examples" / f"{name}.py").read_text("utf-8")
    printed = python(f"{script}\nimport json\nprint(json.dumps([{expression}]))")
    assert np.std(Image.open(f"{name}.png")) > 0
    return json.loads(printed.splitlines()[-1])


@pytest.mark.slow
def test_the_example_s_critic_learns_and_its_gae_loses_its_bias():
    wanted = "[*map(critic_error, critics)], biases, variances, true_gradient"
    errors, biases, variances, true_gradient = results_of_example("critic_and_gae", wanted)
    assert errors[-1] < errors[0] / 20
    assert max(map(abs, biases)) < true_gradient / 8  # with the last critic
    assert variances == sorted(variances)


@pytest.mark.slow
def test_the_example_s_off_policy_estimate_is_near_the_truth():
    wanted = "estimates[-1], standard_error, exact, exact_logged"
    estimate, error, exact, logged = results_of_example("offline_evaluation", wanted)
    assert estimate == pytest.approx(exact, abs=3 * error)
    assert exact - logged > 20 * error


def modules_with_examples():
    """Each module that has examples in its docstrings, and how many statements they hold."""
    for package in PACKAGES:
        folder = Path(importlib.import_module(package).__file__).parent
        for path in sorted(folder.rglob("*.py")):
            parts = path.relative_to(folder.parent).with_suffix("").parts
            name = ".".join(parts).removesuffix(".__init__")
            statements = len(re.findall(r"^ *>>> ", path.read_text("utf-8"), re.M))
            if statements:
                yield pytest.param(name, statements, id=name)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_drawing")
@pytest.mark.parametrize(("module", "statements"), list(modules_with_examples()))
def test_examples_in_docstrings(module, statements):
    outcome = doctest.testmod(importlib.import_module(module), verbose=False)
    assert (outcome.failed, outcome.attempted) == (0, statements)


def described_arguments(function):
    """The names in a docstring's `Args:` section. One entry may describe several."""
    section = re.search(r"^Args:\n((?: .*\n?)+)", inspect.getdoc(function) or "", re.M)
    entries = re.findall(r"^    ([\w*, ]+):", section[1], re.M) if section else []
    return {name for entry in entries for name in re.findall(r"\w+", entry)}


@pytest.mark.parametrize("package", [*PACKAGES, "spectrum_agents.sb3", "spectrum_env.jax"])
def test_public_functions_describe_each_argument(package):
    module = importlib.import_module(package)
    lacking = []
    for name in module.__all__:
        function = getattr(module, name)
        if inspect.isclass(function) or not callable(function):
            continue
        if not inspect.getdoc(function):
            lacking.append(f"{name}: no docstring")
        left_out = inspect.signature(function).parameters.keys() - described_arguments(function)
        lacking += [f"{name}: {argument}" for argument in sorted(left_out)]
    assert lacking == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in TESTS.rglob("test_*.py"))
    assert [to for to in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / to).exists()] == []
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


def message_text(node):
    """A string in the source, with "…" for each part that varies."""
    if isinstance(node, ast.JoinedStr):
        return "".join(message_text(part) or "…" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def test_each_message_in_troubleshooting_is_in_the_source():
    texts = []
    for package in PACKAGES:
        for path in Path(importlib.import_module(package).__file__).parent.rglob("*.py"):
            texts += map(message_text, ast.walk(ast.parse(path.read_text("utf-8"))))
    source = "\n".join(texts)
    page = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8")
    messages = re.findall(r"^### `(.+)`$", page, re.M)
    assert len(messages) == page.count("\n### ")
    assert [message for message in messages if message.strip("…, ") not in source] == []


def test_the_tables_of_results_are_those_of_the_published_file(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    with_tables = runpy.run_path(str(ROOT / "benchmarks" / "doc_tables.py"))["with_tables"]
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert text.count("<!-- published:") == 7
    assert with_tables(text) == text, "run ./run publish --docs"


def test_one_version_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    for package in PACKAGES:
        assert importlib.import_module(package).__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
