"""The tuned settings, which are kept as data in settings.toml."""

import tomllib
from importlib.resources import files
from typing import Any


def default_settings(agent: str) -> dict[str, Any]:
    return tomllib.loads(files("spectrum_agents").joinpath("settings.toml").read_text("utf-8"))[
        agent
    ]
