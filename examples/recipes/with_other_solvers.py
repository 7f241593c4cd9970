"""Export a cell as a plain Markov decision process, and solve it with two other libraries.

Install them with `pip install quantecon pymdptoolbox`. The states, actions and rewards are those of
the environment, so the optimal reward per step that they find is our `average_reward`.
"""

from mdptoolbox.mdp import RelativeValueIteration
from quantecon.markov import DiscreteDP

from spectrum_baselines import score_actions, to_mdptoolbox, to_quantecon
from spectrum_env import scenario

cell = scenario("paper")
actions = DiscreteDP(beta=1 - 1e-9, **to_quantecon(cell, 21)._asdict()).solve().sigma
toolbox = RelativeValueIteration(*to_mdptoolbox(cell, 21), epsilon=1e-9, max_iter=10_000)
toolbox.run()
assert list(actions[:20]) == list(toolbox.policy[:20])
print(f"score {score_actions(actions, cell).score:.3f}")
