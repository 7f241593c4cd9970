import base64
import csv
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import SMALL_CHANGING_LOAD, without_drawing

from spectrum_env import Cell, scenario
from spectrum_lab import compare

NAMES = ["<script>alert(1)</script>", "=1+1", "_$\\frac{$ [bold]", "../../up", "基站\x1b[2J"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_the_report_stands_alone_and_names_stay_text(cli):
    small = Path("small.toml")
    small.write_text(SMALL_CHANGING_LOAD)
    cells = {"/tmp/../<b>": Cell(3, 1), "@x": scenario(small)}
    small.unlink()
    compare(dict.fromkeys(NAMES, "rvi-q"), cells, 2, out="deep/out", steps=200, observe_phase=False)
    shown = [name.replace("\x1b", "\\x1b") for name in NAMES]
    assert all(path.is_relative_to("deep/out") for path in Path().rglob("*") if path.is_file())
    assert len(list(Path("deep/out/figures").glob("*.pdf"))) == 6

    page = Page("deep/out/report.html")
    assert not page.tags & {"script", "link", "b"}
    assert {*shown, *cells, "optimal (sees the phase; no score)"} <= set(page.texts)
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 6
    for image in images:
        drawing = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"))
        assert set(shown) <= set(ElementTree.fromstring(drawing).itertext())

    with open("deep/out/runs.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["agent"] for row in rows} == {*shown, "'=1+1"} - {"=1+1"}
    assert (len(rows), rows[-1]["scenario"]) == (20, "'@x")
    with without_drawing([]):
        printed = cli("report", "deep/out")[1]
    assert all(name in printed for name in shown)
    assert "\x1b" not in printed
