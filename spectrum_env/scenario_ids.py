"""Importing this registers an id for each scenario, which builds what a run's id would.

Each id includes this module's name, so Gymnasium imports it in whichever process builds one. There
are too many draws to register, so a variable tells child processes which ones are in use.
"""

import json
import os

from spectrum_env.registration import register_run_id
from spectrum_env.scenarios import SCENARIOS

DRAWS_VARIABLE = "SPECTRUM_ENV_DRAWS"


def scenario_id(name: str, draw: int | None = None) -> str:
    """The id, registered in this process and in those that it starts from now on."""
    draws = _draws_in_use()
    if draw is not None and [name, draw] not in draws:
        os.environ[DRAWS_VARIABLE] = json.dumps([*draws, [name, draw]])
    return _register(name, draw)


def _draws_in_use() -> list[list[str | int]]:
    return json.loads(os.environ.get(DRAWS_VARIABLE, "[]"))


def _register(name: object, draw: object = None) -> str:
    model = name if draw is None else f"{name}-draw-{draw}"
    env_id = f"{__name__}:SpectrumPricingRun-{model}-v0"
    register_run_id(env_id, of_run={"scenario": name, "draw": draw})
    return env_id


for _name in SCENARIOS:
    _register(_name)
for _name_and_draw in _draws_in_use():
    _register(*_name_and_draw)
