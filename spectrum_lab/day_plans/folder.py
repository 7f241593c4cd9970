"""A plan's files. Planners edit them, so one that has changed is never replaced unasked."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from spectrum_env import Cell, CustomDemand
from spectrum_env.cell_data import DEMAND_KINDS, cell_to_toml
from spectrum_env.files.stored import write_whole
from spectrum_lab.day_plans.findings import FIGURES, Findings
from spectrum_lab.day_plans.reading.price_file import price_table
from spectrum_lab.formatting import CsvTable, to_csv, to_json

PRICES_FILE = "prices.csv"
CELL_FILE = re.compile(r"cells/\d{4}\.toml")


def write_folder(findings: Findings, folder: Path, overwrite: bool) -> Path:
    """Returns the page. The JSON file has a digest of each other file, as it was written."""
    stem = "check" if findings.checked_file else "plan"
    record = folder / f"{stem}.json"
    files = _files(findings, stem)
    earlier = _digests_in(record)
    for name in [*files, record.name]:
        _check_not_an_input(folder / name, findings)
    if not overwrite:
        in_the_way = [
            name
            for name, content in files.items()
            if _holds_other_than(folder / name, {earlier.get(name), _digest(content)})
        ]
        if record.exists() and not earlier:
            in_the_way.append(record.name)
        if in_the_way:
            raise FileExistsError(
                f"{folder / in_the_way[0]} has been edited, or was not written by a plan. Write to "
                f"another folder, or replace it with {findings.request.spell('overwrite', None)}"
            )

    # A cell of other periods would pass for one of this plan.
    for name in filter(CELL_FILE.fullmatch, earlier.keys() - files.keys()):
        if not _holds_other_than(folder / name, {earlier[name]}):
            (folder / name).unlink(missing_ok=True)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder / name, content)
    digests = {name: _digest(content) for name, content in files.items()}
    write_whole(record, to_json(findings.as_json() | {"files": digests}).encode())
    return folder / f"{stem}.html"


def _files(findings: Findings, stem: str) -> dict[str, bytes]:
    from spectrum_lab.day_plans.page import day_page
    from spectrum_lab.day_plans.picture import day_figure
    from spectrum_lab.reports.style import picture

    figure = day_figure(findings)
    figures = [[getattr(period, name) for name in FIGURES] for period in findings.periods]
    files = {
        f"{stem}.html": day_page(findings, figure),
        f"{stem}.png": picture(figure),
        f"{stem}.csv": to_csv(CsvTable(FIGURES, figures)),
    }
    if findings.checked_file:
        return files
    prices = {period.start: period.prices for period in findings.periods}
    files[PRICES_FILE] = to_csv(price_table(prices))
    for period in findings.periods:
        files[f"cells/{period.start.replace(':', '')}.toml"] = _toml(period.cell, period.start)
    return files


def _toml(cell: Cell, start: str) -> bytes:
    comment = f"# The period from {start}. Rates are per hour.\n"
    if type(cell.demand) not in DEMAND_KINDS.values():
        comment += "# The demand is a table of samples from a function.\n"
        function = CustomDemand(cell.demand, cell.max_price, cell.min_price)
        cell = replace(cell, demand=function.to_table())
    return (comment + cell_to_toml(cell)).encode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _digests_in(record: Path) -> dict[str, str]:
    """Empty unless an earlier plan wrote this file."""
    with suppress(OSError, KeyError, TypeError, ValueError):
        return dict(json.loads(record.read_bytes())["files"])
    return {}


def _holds_other_than(path: Path, digests: set[str | None]) -> bool:
    return path.exists() and _digest(path.read_bytes()) not in digests


def _check_not_an_input(path: Path, findings: Findings) -> None:
    for source in (*findings.request.sources, findings.checked_file):
        if source and source.exists() and path.exists() and path.samefile(source):
            raise FileExistsError(f"{path} is one of this plan's inputs; write to another folder")
