"""Learn offline with d3rlpy, from the steps of a random policy, and score the result.

Install it with `pip install d3rlpy==2.8.0`, because 2.8.1 requires an older Gymnasium than ours.
Its `predict` takes a batch and returns the actions, so it goes into a `BatchPolicy` as it is, with
any scalers that the algorithm has.
"""

import d3rlpy
import gymnasium

from spectrum_baselines import BatchPolicy, all_observations, score, score_actions

ID = "spectrum_env:SpectrumPricingBox-v0"

explorer = d3rlpy.algos.DiscreteRandomPolicyConfig().create()
logged = explorer.collect(gymnasium.make(ID), n_steps=2000, show_progress=False)
cql = d3rlpy.algos.DiscreteCQLConfig().create()
no_files = d3rlpy.logging.NoopAdapterFactory()
cql.fit(logged, n_steps=100, n_steps_per_epoch=100, logger_adapter=no_files, show_progress=False)

env = gymnasium.make(ID)
result = score(BatchPolicy(cql.predict), env)
assert result.score == score_actions(cql.predict(all_observations(env)), env).score
print(f"score {result.score:.3f}")
