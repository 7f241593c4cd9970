"""The environment ids. An id's version rises whenever learning results could change."""

import os
from dataclasses import replace
from typing import Any

import gymnasium

AS_BOX = {"observation": "fraction", "plain_info": True}
# Each id's steps per episode, and its arguments. A `default_scenario` yields to the user's cell.
IDS: dict[str, tuple[int, dict[str, Any]]] = {
    "SpectrumPricing-v0": (1_000, {}),
    "SpectrumPricingContinuous-v0": (1_000, {"price_levels": None}),
    "SpectrumPricingLarge-v0": (10_000, {"default_scenario": "large"}),
    "SpectrumPricingDayNight-v0": (5_000, {"default_scenario": "day-night"}),
    "SpectrumPricingHiddenLoad-v0": (
        5_000,
        {"default_scenario": "day-night", "hidden": True, **AS_BOX},
    ),
    "SpectrumPricingBox-v0": (1_000, {"observation": "thermometer", "plain_info": True}),
    "SpectrumPricingVoiceVideo-v0": (5_000, {"default_scenario": "voice-video", **AS_BOX}),
    "SpectrumPricingHighway-v0": (5_000, {"default_scenario": "highway", **AS_BOX}),
    "SpectrumPricingHexagon-v0": (5_000, {"default_scenario": "hexagon", **AS_BOX}),
    "SpectrumPricingBlockingLimit-v0": (
        1_000,
        {"default_scenario": "blocking-limit", "observation": "thermometer", "plain_info": True},
    ),
}

# Set only in the processes of a run of a user's code; see envs/metering.py.
METER_VARIABLE = "SPECTRUM_ENV_METER"
RUN_ID = "spectrum_env:SpectrumPricingRun-v0"
RUN_EPISODE_STEPS = 1_000


def register_ids() -> None:
    for name, (steps, arguments) in IDS.items():
        if name not in gymnasium.registry:
            gymnasium.register(
                name,
                entry_point="spectrum_env:SpectrumPricingEnv",
                vector_entry_point="spectrum_env:SpectrumPricingVectorEnv",
                max_episode_steps=steps,
                kwargs=arguments,
            )
    if METER_VARIABLE in os.environ:
        register_run_id(RUN_ID, of_run=True)


def register_run_id(env_id: str, of_run: bool | dict[str, object]) -> None:
    """The id includes its module, even in `env.spec.id`, so that any child process can build it."""
    spec = replace(
        gymnasium.spec("SpectrumPricing-v0"),
        id=env_id,
        max_episode_steps=RUN_EPISODE_STEPS,
        kwargs={"of_run": of_run},
    )
    # `gymnasium.spec` looks up the whole id, and `gymnasium.make` only what follows the module.
    _, _, name = env_id.partition(":")
    gymnasium.registry[env_id] = spec
    gymnasium.registry[name] = spec
