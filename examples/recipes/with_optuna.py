"""Tune an agent's settings with Optuna.

The seeds start at 1000, so that the suite's seeds 0 to 4 stay a fair test. To tune your own script,
put "my_script:train" in place of "rvi-q", and read the values from `run.settings`. The mean score
counts a negative score as 0, so choose a budget at which your agent earns something, or all trials
will tie. Afterwards, run the standard suite once, with the best settings.
"""

import optuna

from spectrum_lab import benchmark


def mean_score_of(trial):
    settings = {"epsilon": trial.suggest_float("epsilon", 0.1, 0.6)}
    result = benchmark(
        {"tuned": "rvi-q"},
        tasks=["paper", "busy"],
        seeds=[1000, 1001],
        steps=1_000_000,
        settings={"tuned": settings},
        out=f"tuning/trial-{trial.number}",
        report=False,  # so that a trial costs little more than its training
        progress=False,
    )
    if result.missing:  # a failed run would count as a score of 0
        raise RuntimeError(result.missing[0].error)
    return result.mean_score["tuned"]


if __name__ == "__main__":
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(mean_score_of, n_trials=3)
    print(study.best_params)
    print(f"score {study.best_value:.3f}")
