"""Importing this registers an id for each scenario, which builds what a run's id would.

Each id includes this module's name, so Gymnasium imports it in whichever process builds one.
"""

from spectrum_env.registration import register_run_id
from spectrum_env.scenarios import SCENARIOS

SCENARIO_IDS = {name: f"{__name__}:SpectrumPricingRun-{name}-v0" for name in SCENARIOS}

for name, env_id in SCENARIO_IDS.items():
    register_run_id(env_id, of_run=name)
