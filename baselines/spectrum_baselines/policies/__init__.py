"""Finding out what any policy does: by querying it in every state, or else by stepping it.

`reader.reading` is the way in. `recognition` makes a copy of the policy (`copying`), checks its
`weights`, and gives it one interface (`adapters`, `predictors`, `modules`). The reader then offers:

- an exact `PolicyTable` (`tables`), from the policy's answers in every state (`queries`), or from
  prices that were given as they are (`given_prices`). `distributions` averages over random actions,
  and `last_steps` over the last event and price where observations show them.
- a `Rollout` (`rollouts`), which steps it in one of the `rollout_envs`. `meters` count the rewards
  there, and `stand_ins` let the user's batch show what is being stepped.

`sb3_models`, `normalisation` and `exploration_noise` hold what is known about Stable-Baselines3.
"""
