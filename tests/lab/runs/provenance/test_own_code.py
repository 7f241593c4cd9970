import sys
from pathlib import Path

import pytest

from spectrum_lab.runs.provenance.own_code import OwnCode
from spectrum_lab.runs.provenance.sources import package_digest


def code_of(source):
    Path("tuned.py").write_bytes(source.encode())
    return OwnCode.of(["tuned"])


@pytest.mark.parametrize(
    "source", ["import kit.limits", "def f():\n  import kit.limits", "from kit import relay"]
)
def test_an_edit_to_any_module_that_it_imports_changes_the_digest(source):
    Path("kit").mkdir()
    Path("kit/limits.py").write_text("LIMIT = 15")
    Path("kit/relay.py").write_text("def limit():\n  from . import limits")
    before = code_of(source).source_digest
    Path("kit/unused.py").write_text("")
    assert code_of(source).source_digest == before
    Path("kit/limits.py").write_text("LIMIT = 19")
    assert code_of(source).source_digest != before
    assert "kit" not in sys.modules


def test_the_digest_is_the_same_under_every_python_and_with_windows_line_ends():
    digests = {code_of(f"import json{end}LEVEL = 13{end}").source_digest for end in ("\n", "\r\n")}
    assert [digest[:16] for digest in digests] == ["99c0fd361fa43f76"]


@pytest.mark.parametrize(
    ("source", "named"),
    [
        ("os.environ.get('MY_LEVEL')", ["MY_LEVEL"]),
        ("KEY = 'MY_LEVEL'", ["MY_LEVEL"]),
        ("expandvars('${HOME}/x')", ["HOME"]),
        ("os.environ[f'MY_{key}']", ["MY_LEVEL", "MY_RATE"]),
        ("'_'.join(['SHLVL', 'OLDPWD'])", []),
        ("os.environ['HOME'] = '.'  # as 'MY_LEVEL' is", []),
    ],
)
def test_the_variables_that_it_names(source, named):
    variables = dict.fromkeys(["_", "SHLVL", "OLDPWD", "HOME", "MY_LEVEL", "MY_RATE"], "1")
    assert list(code_of(source).named_variables(variables)) == named


def test_a_program_that_is_named_like_a_library_is_not_taken_for_it(monkeypatch):
    expected = package_digest("numba")
    Path("bin").mkdir()
    Path("bin/numba").write_text("#!/usr/bin/env python")
    monkeypatch.syspath_prepend("bin")
    assert package_digest("numba") == expected
