"""What every page is made of. A page needs no other file to be viewed."""

import base64
from importlib.resources import files
from string import Template

from matplotlib.figure import Figure

from spectrum_lab.reports.style import PHONE_WIDTH, Draw, picture


def whole_page(title: str, parts: list[str], versions: str) -> bytes:
    template = Template(files("spectrum_lab.reports").joinpath("page.html").read_text("utf-8"))
    return template.substitute(title=title, body="\n".join(parts), versions=versions).encode()


def embedded(figure: Figure, draw: Draw, title: str) -> str:
    """The figure, and a narrow drawing of it for phones."""
    narrow = _data_url(draw(width=PHONE_WIDTH))
    return (
        f'<picture><source media="(max-width: 640px)" srcset="{narrow}">'
        f'<img alt="{title}" src="{_data_url(figure)}"></picture>'
    )


def _data_url(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(picture(figure, "svg")).decode()
