# PPO settings for RL Zoo; docs/frameworks.md has the command.
SpectrumPricing-v0: &ppo
  env_kwargs:
    observation: thermometer
  n_envs: 256
  n_timesteps: 3000000
  normalize:
    norm_obs: false
    norm_reward: true
    clip_reward: 1000000000
  policy: spectrum_agents.sb3.SmoothActorCritic
  policy_kwargs:
    net_arch: [32]
  learning_rate: lin_0.003
  n_steps: 32
  batch_size: 4096
  n_epochs: 2
  gamma: 0.995
  gae_lambda: 0.4
  ent_coef: 0.015

SpectrumPricingContinuous-v0: *ppo
SpectrumPricingLarge-v0: *ppo
SpectrumPricingDayNight-v0: *ppo
