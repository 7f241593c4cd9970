"""Make tutorial.ipynb from tutorial.md, so that the page and the notebook say the same."""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

DOCS = Path(__file__).parent
CODE_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
# What the page shows directly after a block of Python, the notebook's own cell will show.
SHOWN_RESULT = re.compile(r"\A\s*(```text\n.*?```|!\[.*?\]\(.*?\))", re.DOTALL)
ONLY_IN_THE_NOTEBOOK = " The other pages that this notebook mentions are in the package's manual."
ONLY_ON_THE_PAGE = re.compile(r" This page also comes as .*\.ipynb\)\.")
PICTURE = re.compile(r"^!\[.*?\]\(images/.*?\)\n\n", re.MULTILINE)
LINK = re.compile(r"\[([^\]]*)\]\([^)]*\)")


def prose(text: str) -> str:
    """Without links and pictures, since the notebook is opened away from the other pages."""
    text = ONLY_ON_THE_PAGE.sub(ONLY_IN_THE_NOTEBOOK, text)
    text = PICTURE.sub("", text)
    return LINK.sub(r"\1", text).strip()


def code(language: str, block: str) -> str:
    if language == "sh":
        # The notebook's own Python has the package, even if the command is not on its PATH.
        command = block.replace("spectrum-env", '!"{sys.executable}" -m spectrum_lab')
        # The output is captured, or the notebook would store every frame of the progress bar.
        return f"import sys\n\n%env COLUMNS=100\nprinted = {command}print(printed.n)"
    if named := re.match(r"# (\w+\.py)\n", block):
        return f"%%writefile {named[1]}\n{block[named.end() :]}"
    return block


def notebook_of(page: str) -> nbformat.NotebookNode:
    opening, *parts = CODE_BLOCK.split(page)
    cells = [new_markdown_cell(prose(opening))]
    for language, block, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        cells.append(new_code_cell(code(language, block).strip()))
        cells.append(new_markdown_cell(prose(SHOWN_RESULT.sub("", text))))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # by default they are random
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


if __name__ == "__main__":
    nbformat.write(notebook_of((DOCS / "tutorial.md").read_text("utf-8")), DOCS / "tutorial.ipynb")
