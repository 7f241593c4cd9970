"""The files that a report consists of, and removing them so that none can pass for current."""

import re
from pathlib import Path

from spectrum_lab.reports import captions
from spectrum_lab.reports.suite_tables import SIGNATURES, TABLE_FILES

PAGE = "report.html"
PAGE_SIGNATURE = "<h1>Spectrum pricing: "
FIGURES_FOLDER = "figures"
OUR_FIGURE = re.compile(rf"\d+-[a-z0-9-]+-({'|'.join(captions.FIGURES)})\.(png|pdf)")
CSV_STEMS = (
    "leaderboard", "runs", "curves", "prices", "blocking", "prices_by_load", "regret_by_type",
    "scores",
)  # fmt: skip
CSV_SIGNATURE = '"scenario","agent",'  # with which the headings of each begin


def page_of_draw(task: str, draw: int | str) -> str:
    return f"report-{task}-draw-{draw}.html"


def remove_report(folder: Path) -> None:
    """A file of the user's own stays, even under the name of one of our tables."""
    (folder / PAGE).unlink(missing_ok=True)
    for path in folder.glob(page_of_draw("*", "*")):
        _remove_if_signed(path, (PAGE_SIGNATURE,))
    for path in (folder / FIGURES_FOLDER).glob("*"):
        if OUR_FIGURE.fullmatch(path.name):
            path.unlink(missing_ok=True)
    for file in TABLE_FILES:
        _remove_if_signed(folder / file.name, SIGNATURES)
    for stem in CSV_STEMS:
        _remove_if_signed(folder / f"{stem}.csv", (CSV_SIGNATURE,))


def _remove_if_signed(path: Path, signatures: tuple[str, ...]) -> None:
    content = path.read_bytes() if path.is_file() else b""
    if any(signature.encode() in content for signature in signatures):
        path.unlink()
