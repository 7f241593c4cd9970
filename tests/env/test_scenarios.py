from helpers import REFERENCE

from spectrum_env import (
    scenario,
)
from spectrum_env.cell_data import cell_from_data


def test_scenarios_are_the_reference_cells():
    places = {"light": 0, "paper": 1, "busy": 2, "edge": 3, "gaussian": 6, "large": 12}
    for name, place in places.items():
        assert scenario(name) == cell_from_data(REFERENCE["cells"][place]["cell"])
    day_night = {key: REFERENCE["modulated"][0][key] for key in ("phases", "switch_rates")}
    assert scenario("day-night") == cell_from_data(day_night)
