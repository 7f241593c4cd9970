"""Users' labels in summary.tex."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrum_lab.reports.suite_tables import as_latex, latex_text
from spectrum_lab.results.summarising import published_summary


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("γ=0.99", r"$\gamma$=0.99"),
        ("TD(λ) Ω", r"TD($\lambda$) $\Omega$"),
        ("ε≤0.1", r"$\varepsilon$$\leq$0.1"),
        ("Müller, Erdős", r"M\"{u}ller, Erd\H{o}s"),
        ("e\N{COMBINING ACUTE ACCENT}", r"\'{e}"),
        ("Q²", r"Q\textsuperscript{2}"),
        ("\N{MICRO SIGN}", r"{$\mu$}"),
        ("--set", "-{}-set"),
        ("a–b", r"a\textendash{}b"),
        ("中", "{[}U+4E2D{]}"),
    ],
)
def test_a_label_keeps_its_meaning(text, expected):
    assert latex_text(text) == expected


@given(st.text())
def test_any_text_becomes_ascii(text):
    assert latex_text(text).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_the_table_and_every_character_that_has_a_translation():
    summary = published_summary()
    row = replace(summary.published[0], agent="γ=0.99 & 中 [é]")
    Path("summary.tex").write_text(as_latex(replace(summary, agents=[row])), "ascii")
    printable = filter(str.isprintable, map(chr, range(sys.maxunicode)))
    translated = {latex_text(char) for char in printable}
    lines = [rf"\par x{text}x" for text in sorted(translated) if not text.startswith("{[}U+")]
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    document = [preamble, r"\input{summary}", *lines, r"\end{document}"]
    Path("paper.tex").write_text("\n".join(document), "ascii")
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "paper.tex"]
    finished = subprocess.run(command, capture_output=True)
    log = Path("paper.log").read_text("latin-1")
    assert finished.returncode == 0, log[-1000:]
    assert "Float too large" not in log
