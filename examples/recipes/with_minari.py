"""Record a Minari dataset from the threshold policy, and copy that policy from the data.

Install it with `pip install "minari[create,hdf5]"`. The dataset remembers which cell it came from.
"""

import gymnasium
import minari

from spectrum_baselines import score, solve_threshold

env = gymnasium.make("spectrum_env:SpectrumPricingBox-v0", channels=24)
collector = minari.DataCollector(env, record_infos=True)
teacher = solve_threshold(collector.unwrapped.cell, 21)
observation, _ = collector.reset(seed=0)
for _ in range(1000):
    observation, *_ = collector.step(teacher.predict(observation)[0][()])
dataset = collector.create_dataset("spectrum/threshold-v0", algorithm_name="threshold")

episode = dataset[0]  # the copy is a table, and rejects in states that the data lacks
table = dict(zip(episode.observations[:-1].sum(axis=1), episode.actions, strict=True))
result = score(lambda seen: table.get(seen.sum(), 20), dataset.recover_environment())
print(f"score {result.score:.3f}")
