"""A benchmark's summary as Markdown and LaTeX, in which users' names stay plain text."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from spectrum_lab.formatting import Table, to_markdown
from spectrum_lab.results.drawn_summary import DrawnSummary
from spectrum_lab.results.suite import SUITES
from spectrum_lab.results.summary import MODEL_NOTE, ScoreCell, ScoreLine, ScoreTable, Summary

SIGNATURE = "a negative or missing score counts as 0."
# A file is known to be ours by its caption, as it is now or as version 0.3 wrote it.
SIGNATURES = (SIGNATURE, "the mean floors each task at 0.")
TEXT_SYMBOLS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "’": "{'}",
    "“": "{``}",
    "”": "{''}",
    "…": r"\dots{}",
    "†": r"\dag{}",
    "°": r"\textdegree{}",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "ı": r"\i{}",  # noqa: RUF001
}
ESCAPED = {char: "\\" + char for char in "&%$#_{}"}
# A bracket or a star at the start of a row would be read as part of the line break before it.
BRACED = {char: "{" + char + "}" for char in "[]*"}
MATH_SYMBOLS = {
    "−": "-",
    "×": r"\times",
    "·": r"\cdot",
    "±": r"\pm",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "→": r"\rightarrow",
    "∇": r"\nabla",
    "′": "'",
}
# LaTeX has no command for the Greek letters that look like Latin ones.
GREEK = dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))  # noqa: RUF001
GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
    "Omega"
)


def reading_notes(summary: Summary) -> str:
    """How to read the summary's figures, in any of its forms."""
    suite = SUITES[summary.version]
    ceiling = "1 is the ceiling, which is an upper bound on the profit without the phase."
    if isinstance(summary, DrawnSummary):
        sentences = [f"A score is a mean over runs, in which {SIGNATURE} The optimum scores 1."]
        if "memory" in summary.families:
            sentences.append(f"On memory, {ceiling}")
        sentences += [
            "The mean leaves out size and limit.",
            "A finished run loses money if it scores below 0. In limit, that is after any charge "
            "for breaking the limit.",
            "Published rows always have the standard budgets and draws.",
        ]
        for row in summary.published:
            for name, family in row.families.items():
                if family.note:
                    sentences.append(
                        f"The published {row.agent} has a 0 in {name} ({family.note})."
                    )
        return " ".join(sentences)
    sentences = ["A score is the interquartile mean over seeds, and 1 is optimal."]
    if "hidden-load" in summary.tasks:
        sentences.append(f"On hidden-load, {ceiling}")
    sentences += [
        f"In the mean over tasks, {SIGNATURE}",
        f"Published rows always have {suite.steps:,} steps and {len(suite.seeds)} seeds.",
    ]
    return " ".join(sentences)


def _caption(summary: Summary) -> str:
    intervals = f"The brackets hold 95% intervals. {MODEL_NOTE}"
    return f"spectrum-env. {summary.title()}. {reading_notes(summary)} {intervals}"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", text)


def as_markdown(summary: Summary) -> str:
    table = ScoreTable.of(summary)
    rows = []
    for section in table.sections:
        if section.heading:
            rows.append([f"**{section.heading}**", *[""] * (len(table.headings) - 1)])
        for line in section.lines:
            escaped = line._replace(name=_markdown_text(line.name))
            rows.append(escaped.texts(with_intervals=True))
    return to_markdown(Table(table.headings, rows))


def as_latex(summary: Summary) -> str:
    """Scores, with their intervals on a smaller line beneath, so that nine tasks fit a page."""
    table = ScoreTable.of(summary)
    rows = [_latex_row(table.headings) + r" \midrule"]
    for section in table.sections:
        if section.heading:
            span = rf"\multicolumn{{{len(table.headings)}}}{{l}}{{\emph{{{section.heading}}}}}"
            rows += [r"\midrule", _latex_row([span])]
        for line in section.lines:
            rows += _latex_rows(line)
    return "\n".join([
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table}",
        rf"\caption{{{latex_text(_caption(summary))}}}",
        r"\smallskip\centering",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",  # shrinks, never grows
        rf"\begin{{tabular}}{{l{'r' * (len(table.headings) - 1)}}} \toprule",
        *rows,
        r"\bottomrule \end{tabular}}",
        *(rf"\par{{\footnotesize {latex_text(note)}}}" for note in summary.notes()),
        r"\end{table}",
        "",
    ])  # fmt: skip


def _latex_rows(line: ScoreLine) -> list[str]:
    scores = [_latex_number(cell.score_text()) for cell in line.cells]
    rows = [_latex_row([latex_text(line.name), *scores])]
    if any(cell.interval for cell in line.cells):
        rows.append(_latex_row(["", *map(_latex_interval, line.cells)]))
    return rows


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_interval(cell: ScoreCell) -> str:
    if not cell.interval:
        return ""
    return rf"\tiny [{_latex_number(cell.interval_text(between=', '))}]"


def _latex_number(text: str) -> str:
    return text.replace("-", "$-$").replace("–", "--").replace("%", r"\%")


def _markdown_file(summary: Summary) -> str:
    notes = "".join(f"\n{_markdown_text(note)}\n" for note in summary.notes())
    return f"{_caption(summary)}\n\n{as_markdown(summary)}{notes}"


class TableFile(NamedTuple):
    name: str
    language: str
    render: Callable[[Summary], str]


TABLE_FILES = (
    TableFile("summary.md", "Markdown", _markdown_file),
    TableFile("summary.tex", "LaTeX", as_latex),
)


GREEK |= {
    letter: rf"$\{name}$"
    for letter, name in zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", GREEK_NAMES.split(), strict=True)
}
KNOWN = TEXT_SYMBOLS | ESCAPED | BRACED | GREEK
KNOWN |= {char: f"${command}$" for char, command in MATH_SYMBOLS.items()}
ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def latex_text(text: str) -> str:
    """Any text as LaTeX that pdflatex compiles with no package, and that runs no command.

    A character that the standard fonts lack is shown by its code, as in [U+4E2D].
    """
    return "".join(map(_character, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


def _character(char: str) -> str:
    if char in KNOWN:
        return KNOWN[char]
    if char.isascii():
        return char
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and len(marks) == 1 and marks[0] in ACCENTS:
        return rf"\{ACCENTS[marks[0]]}{{{letter}}}"
    plain = unicodedata.normalize("NFKC", char)
    if plain != char:
        kind, _, _ = unicodedata.decomposition(char).partition(" ")
        return f"{SCRIPTS.get(kind, '')}{{{latex_text(plain)}}}"
    return f"{{[}}U+{ord(char):04X}{{]}}"
