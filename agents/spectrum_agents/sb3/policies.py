"""SB3's policies with an output layer that is smooth along the price grid.

Neighbouring prices earn almost the same, yet a plain layer learns each from its own noisy
samples. Here the network gives a few polynomial coefficients, so all prices share evidence.
"""

from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.distributions import (
    CategoricalDistribution,
    MultiCategoricalDistribution,
)
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

# One tick's price changes a Q-value far less than the state does.
ADVANTAGE_SCALE = 0.02


class SmoothHead(nn.Module):
    """One output per price, from the first `terms` Legendre polynomials, for each of `types`."""

    basis: torch.Tensor

    def __init__(
        self, features: int, prices: int, terms: int, scale: float = 1.0, types: int = 1
    ) -> None:
        super().__init__()
        basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, prices), terms - 1).T
        basis[1:] *= scale
        self.coefficients = nn.Linear(features, types * terms)
        self.register_buffer("basis", torch.tensor(basis, dtype=torch.float32), persistent=False)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        by_type = self.coefficients(features).reshape(-1, len(self.basis))
        return (by_type @ self.basis).reshape(*features.shape[:-1], -1)


class _SmoothCategorical(CategoricalDistribution):
    terms: int

    def proba_distribution_net(self, latent_dim: int) -> nn.Module:
        return SmoothHead(latent_dim, self.action_dim, self.terms)


class _SmoothMultiCategorical(MultiCategoricalDistribution):
    """All types in one tensor, where SB3 loops over them."""

    terms: int

    def proba_distribution_net(self, latent_dim: int) -> nn.Module:
        return SmoothHead(latent_dim, self.action_dims[0], self.terms, types=len(self.action_dims))

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        logits = action_logits.unflatten(-1, (len(self.action_dims), -1))
        self.joint = torch.distributions.Categorical(logits=logits, validate_args=False)
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return self.joint.log_prob(actions).sum(dim=-1)

    def entropy(self) -> torch.Tensor:
        return self.joint.entropy().sum(dim=-1)

    def sample(self) -> torch.Tensor:
        return self.joint.sample()

    def mode(self) -> torch.Tensor:
        return self.joint.logits.argmax(dim=-1)


class SmoothActorCritic(ActorCriticPolicy):
    """A policy for PPO or A2C whose logits are a polynomial in the price.

    In a network each type has its own polynomial. With continuous prices it is SB3's own policy.

    Args:
        *args: those of SB3's `ActorCriticPolicy`, which the algorithm passes.
        price_terms: how many terms the polynomial has. Give it in `policy_kwargs`.
        **kwargs: the other arguments of `ActorCriticPolicy`.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from spectrum_agents.sb3 import SpectrumVecEnv
        >>> model = PPO(SmoothActorCritic, SpectrumVecEnv(), policy_kwargs={"price_terms": 4})
    """

    def __init__(self, *args: Any, price_terms: int = 5, **kwargs: Any) -> None:
        self.price_terms = price_terms
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        if isinstance(self.action_dist, CategoricalDistribution):
            self.action_dist = _SmoothCategorical(self.action_dist.action_dim)
            self.action_dist.terms = self.price_terms
        elif isinstance(self.action_dist, MultiCategoricalDistribution):
            if len(set(self.action_dist.action_dims)) > 1:
                raise ValueError("SmoothActorCritic needs the same number of prices for each type")
            self.action_dist = _SmoothMultiCategorical(self.action_dist.action_dims)
            self.action_dist.terms = self.price_terms
        super()._build(lr_schedule)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        shared = {"share_features_extractor": self.share_features_extractor}  # SB3 forgets it
        return super()._get_constructor_parameters() | shared | {"price_terms": self.price_terms}


class SmoothQNetwork(QNetwork):
    def __init__(self, *args: Any, price_terms: int = 5, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.price_terms = price_terms
        last = self.q_net[-1]
        assert isinstance(last, nn.Linear)
        self.q_net[-1] = SmoothHead(
            last.in_features, last.out_features, price_terms, ADVANTAGE_SCALE
        )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"price_terms": self.price_terms}


class SmoothDQN(DQNPolicy):
    """A policy for DQN whose action values are a polynomial in the price.

    Args:
        *args: those of SB3's `DQNPolicy`, which the algorithm passes.
        price_terms: how many terms the polynomial has. Give it in `policy_kwargs`.
        **kwargs: the other arguments of `DQNPolicy`.

    Example:
        >>> from stable_baselines3 import DQN
        >>> from spectrum_agents.sb3 import SpectrumVecEnv
        >>> model = DQN(SmoothDQN, SpectrumVecEnv(), policy_kwargs={"price_terms": 4})
    """

    def __init__(self, *args: Any, price_terms: int = 5, **kwargs: Any) -> None:
        self.price_terms = price_terms
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        """Build one of the two networks, the online one or its target.

        Returns:
            SB3's network, with the smooth layer in place of its last one.
        """
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return SmoothQNetwork(**arguments, price_terms=self.price_terms).to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"price_terms": self.price_terms}
