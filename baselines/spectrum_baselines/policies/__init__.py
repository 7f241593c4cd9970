"""Finding out what a policy does: by asking it in every state, or else by stepping it.

A `PolicyAdapter` (`adapters`) is the way to call a policy, and an `EnvView` (`views`) is the
environment as it meets it. `queries` asks the one about each state of the other. `outcomes` turns
the answers into prices and demands, and `tables` gathers those in a `PolicyTable`. `given_prices`
makes that table from a solution or an array.

A policy with memory has no table. It gets a `Rollout` (`rollouts`), whose rewards `meters` count.
"""
