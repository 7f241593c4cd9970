"""Check each learner's targets, and measure what some of their settings are worth.

    ./run learning [FOLDER [PART...]]

Runs are kept in the folder, so it can be resumed. Exits with status 1 if a target is missed. The
parts are the functions that are listed at the end of this file. After changing a learner, run
`./run learning runs/learning short_runs`. That checks one seed of every agent against looser
targets, takes about two minutes, and keeps nothing.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from random_networks import random_network

import spectrum_env
import spectrum_lab
from spectrum_agents import make_agent
from spectrum_baselines import score, simulate, solve_hidden
from spectrum_env import Cell, LinearDemand, ModulatedCell, Network
from spectrum_env.blocking_limits import BlockingLimits
from spectrum_lab.results.summarising import published_summary

compare = partial(spectrum_lab.compare, checkpoints=1)

DEEP = ["ppo", "a2c", "dqn", "sac"]
# The least score on `paper`, and on `busy` and `gaussian`.
TARGETS = {
    "ppo": (0.98, 0.95),
    "a2c": (0.93, None),
    "dqn": (0.93, None),
    "sac": (0.93, None),
    "differential-q": (0.97, 0.90),
    "rvi-q": (0.97, 0.90),
    "posterior-sampling": (0.99, 0.97),
}
REFERENCE_TARGETS = {"apo": 0.98, "rvi-sac": 0.95, "pqn": 0.96}  # on `paper`
EVENT_MODEL_MEANS = {1: 0.97, 2: 0.85}  # by the version of the suite
EVENT_MODEL_SECONDS = {"hexagon": 300}  # for a run; on any other task, 120
DAY_NIGHT_TARGET = 0.93
HIDDEN_LOAD_TARGET = 0.935
LIMIT_TARGETS = {"paper": 0.97, "busy": 0.97}
NETWORKS = ["voice-video", "highway", "hexagon"]
LADDER = ["paper", "busy", "gaussian", "edge", "large", "day-night", *NETWORKS]
LADDER_TARGETS = {
    "bid-price": {
        **dict.fromkeys(["paper", "busy", "gaussian"], 0.995),
        **dict.fromkeys(["edge", "large"], 0.98),
        **dict.fromkeys(["day-night", *NETWORKS], 0.99),
    },
    "actor-critic": dict.fromkeys(LADDER, 0.98) | {"edge": None, "hexagon": 0.97},
}
# The agent, its environment, its steps (None for the tuned number), and the score to beat. On the
# paper's cell the best static price scores 0.60, and random prices score −2.2.
SHORT_RUNS = [
    ("ppo", "SpectrumPricing-v0", 1_000_000, 0.9),
    ("ppo", "SpectrumPricingDayNight-v0", 1_000_000, 0.8),
    ("a2c", "SpectrumPricing-v0", 1_000_000, 0.9),
    ("dqn", "SpectrumPricing-v0", 1_000_000, 0.75),
    ("sac", "SpectrumPricingContinuous-v0", 500_000, 0.75),
    ("differential-q", "SpectrumPricing-v0", None, 0.93),
    ("differential-q", "SpectrumPricingDayNight-v0", 50_000_000, 0.93),
    ("rvi-q", "SpectrumPricing-v0", None, 0.93),
    ("posterior-sampling", "SpectrumPricing-v0", None, 0.97),
    ("bid-price", "SpectrumPricing-v0", None, 0.99),
    ("bid-price", "SpectrumPricingBlockingLimit-v0", None, 0.97),
    ("bid-price", "SpectrumPricingLarge-v0", None, 0.96),
    ("bid-price", "SpectrumPricingDayNight-v0", None, 0.99),
    ("bid-price", "SpectrumPricingHighway-v0", None, 0.985),
    ("actor-critic", "SpectrumPricingVoiceVideo-v0", None, 0.97),
]


def print_row(cells):
    print("|", " | ".join(cells), "|", flush=True)


def table(comparison, target=lambda agent, scenario: None):
    """Prints scores by policy and scenario; returns whether every target was met."""
    if comparison.missing:
        sys.exit(f"a run failed: {comparison.missing[0]}")
    scenarios = list(comparison.cells)
    lines = {(line.agent, line.scenario): line for line in comparison.leaderboard}
    baselines = [name for name in comparison.baseline_scores(scenarios[0]) if name != "optimal"]
    print()
    print_row(["Policy", "Steps", "Seconds", *(f"`{name}`" for name in scenarios)])
    print("|---" * (3 + len(scenarios)) + "|")
    all_met = True
    for name in comparison.agents + baselines:
        runs = [run for agents in comparison.runs.values() for run in agents.get(name, [])]
        cells = [name, "", ""]
        if runs:
            cells = [name, f"{runs[0].spec.steps:,}", f"{min(run.seconds for run in runs):.1f}"]
        for scenario in scenarios:
            line = lines[name, scenario]
            least = target(name, scenario) if runs else None
            met = least is None or line.score >= least
            interval = " ({:.3f} to {:.3f})".format(*line.interval) if line.interval else ""
            mark = "" if met else f" **missed {least}**"
            cells.append(f"{line.score:.3f}{interval}{mark}")
            all_met &= met
        print_row(cells)
    return all_met


def check(what, value, target, met):
    print_row([what, f"{value:.3f}", target if met else f"**missed** {target}"])
    return met


def above(what, value, least):
    return check(what, value, f"above {least}", value > least)


def at_most(what, value, most):
    return check(what, value, f"at most {most}", value <= most)


def short_runs(out):
    """One seed of each agent, against loose targets."""
    print("\n| Run | Result | Target |\n|---|---|---|")
    met = True
    for name, env_id, steps, least in SHORT_RUNS:
        env = gymnasium.make(env_id)
        agent = make_agent(name, seed=100).learn(env, steps)
        met &= above(f"{name} on {env_id}: score", score(agent, env).score, least)
    met &= phase_filter_recovers_day_night()
    met &= phase_filter_finds_opposed_phases()
    return met


def phase_filter_recovers_day_night():
    """It must also beat every policy without memory, and still do so after a short second run."""
    env = gymnasium.make("SpectrumPricingHiddenLoad-v0")
    cell = env.unwrapped.cell
    agent = make_agent("phase-filter", seed=7).learn(env, 1_000_000)
    learned = agent._learner._learned
    order = learned.primary.argsort()
    rate_errors = cell.tick_rate * learned.primary[order] / [4, 10, 14] - 1
    switch_errors = cell.tick_rate * learned.switches[np.ix_(order, order)] - cell.switch_rates
    what = "phase-filter on hidden-load"
    met = at_most(f"{what}: relative error in primary rates", np.abs(rate_errors).max(), 0.03)
    met &= at_most(f"{what}: error in switch rates", np.abs(switch_errors).max(), 0.04)
    lowest, _ = simulate(agent, env, seed=0).score_interval
    met &= above(f"{what}: low end of the score's interval", lowest, HIDDEN_LOAD_TARGET)
    lowest, _ = simulate(agent.learn(env, 500), env, seed=0).score_interval
    met &= above(f"{what}: the same after 500 more steps", lowest, HIDDEN_LOAD_TARGET)
    return met


def phase_filter_finds_opposed_phases():
    """Demand is high when the primary load is low."""
    phases = [Cell(8, 1, 60, LinearDemand(10, 1.5)), Cell(8, 6, 60, LinearDemand(10, 0.3))]
    cell = ModulatedCell(phases, [[0, 0.05], [0.1, 0]])
    env = gymnasium.make("SpectrumPricingHiddenLoad-v0", cell=cell)
    agent = make_agent("phase-filter", phases=2).learn(env, 500_000)
    share = simulate(agent, env, seed=0).profit / solve_hidden(cell).upper_bound
    return above("phase-filter on opposed phases: share of the upper bound", share, 0.985)


def ladder(out):
    def target(agent, scenario):
        return LADDER_TARGETS[agent][scenario]

    agents = list(LADDER_TARGETS)
    met = table(compare(agents, LADDER[:-1], out=out / "ladder"), target)
    return met & table(compare(agents, "hexagon", out=out / "hexagon", steps=10_000_000), target)


def robustness(out):
    """Twenty seeds on `busy`, and one on each of ten random networks."""
    agents = list(LADDER_TARGETS)
    met = True
    seeds = compare(agents, "busy", 20, out=out / "ladder")
    unseen = compare(
        agents, {f"random {n}": random_network(n) for n in range(10)}, 1, out=out / "random"
    )
    for agent in agents:
        worst = min(run.final.score for run in seeds.runs["busy"][agent])
        scores = [runs[agent][0].final.score for runs in unseen.runs.values()]
        print(
            f"{agent}: worst of 20 seeds on busy {worst:.3f}; random networks", np.round(scores, 3)
        )
        met &= worst > 0.9 and np.median(scores) >= 0.97
    return met


def hidden_load(out):
    scores = compare(["phase-filter", "bid-price"], "hidden-load", out=out / "hidden-load")
    return table(scores, lambda agent, scenario: HIDDEN_LOAD_TARGET)


def blocking_limits(out):
    """The target is on the two cells. The larger tasks show how far the method carries."""

    def with_limits(name, *limits):
        model = spectrum_env.scenario(name, penalty=0)
        if len(limits) == 1:
            return replace(model, max_blocking=limits[0])
        field = "calls" if isinstance(model, Network) else "phases"
        pairs = zip(getattr(model, field), limits, strict=True)
        return replace(model, **{field: [replace(part, max_blocking=at) for part, at in pairs]})

    tasks = {
        "paper": with_limits("paper", 0.01),
        "busy": with_limits("busy", 0.02),
        "large": with_limits("large", 0.002),
        "day-night": with_limits("day-night", 0.01, 0.01, 0.04),
        "voice-video": with_limits("voice-video", 0.0026, 0.03),
    }
    scores = compare(["bid-price"], tasks, 20, out=out / "limits")
    met = table(scores, lambda agent, name: LIMIT_TARGETS.get(name))
    for name, model in tasks.items():
        runs = scores.runs[name]["bid-price"]
        (line,) = (line for line in scores.standings(name) if not line.is_baseline)
        most = max(line.blocking / BlockingLimits(model).max_blocking)
        print(
            f"{name}: worst seed {min(run.final.score for run in runs):.3f}; "
            f"{sum(run.keeps_limit for run in runs)} of {len(runs)} seeds keep the limit, and none "
            f"blocks more than {most:.3f} times as much"
        )
    return met


def reference_methods(out):
    scores = compare(list(REFERENCE_TARGETS), "paper", out=out / "reference")
    return table(scores, lambda agent, scenario: REFERENCE_TARGETS[agent])


def event_model(out):
    """Its mean scores are checked on the published results, so renew those first."""
    print("\n| Measure | Result | Target |\n|---|---|---|")
    summaries = {version: published_summary(version) for version in EVENT_MODEL_MEANS}
    rows = {version: dict(each.rows())["event-model"] for version, each in summaries.items()}
    met = True
    for version, least in EVENT_MODEL_MEANS.items():
        met &= above(f"mean score on version {version}", rows[version].mean_score, least)
    met &= above("score on edge", rows[1].tasks["edge"].score, 0.95)
    simple = summaries[1].baseline.tasks
    wins = sum(task.score > simple[name].score for name, task in rows[1].tasks.items())
    met &= above("tasks above the best simple baseline", wins, 6)

    many = compare("event-model", ["edge", "voice-video"], 20, steps=3_000_000, out=out / "seeds")
    for task, runs in many.runs.items():
        worst = min(run.final.score for run in runs["event-model"])
        met &= above(f"worst of 20 seeds on {task}", worst, 0.9)
    timed = spectrum_lab.benchmark("event-model", seeds=1, checkpoints=1, out=out / "timed")
    for task, runs in timed.runs.items():
        (run,) = runs["event-model"]
        met &= at_most(f"seconds on {task}", run.seconds, EVENT_MODEL_SECONDS.get(task, 120))
    return met


def sale_credit(out):
    credit = {"ppo, sale_credit=true": {"sale_credit": True}}
    agents = dict.fromkeys(credit, "ppo")
    return table(compare(agents, ["large", "highway"], 1, out=out / "credit", settings=credit))


def other_agents(out):
    def target(agent, scenario):
        on_paper, elsewhere = TARGETS[agent]
        return on_paper if scenario == "paper" else elsewhere

    met = table(compare(list(TARGETS), ["paper", "busy", "gaussian"], out=out / "targets"), target)

    label = "ppo, td_centering=false"
    by_mean = {"td_centering": False}
    pair = {label: "ppo", "differential-q": "differential-q"}
    longer = {label: by_mean, "differential-q": {"steps": 50_000_000}}
    seen = compare(pair, "day-night", out=out / "day-night", settings=longer)
    met &= table(seen, lambda agent, scenario: DAY_NIGHT_TARGET)

    changes = {f"{name}, center_reward=false": {"center_reward": False} for name in DEEP}
    changes |= {f"{name}, price_terms=0": {"price_terms": 0} for name in ("a2c", "dqn")}
    changes["ppo, price_terms=0, td_centering=false"] = {"price_terms": 0, **by_mean}
    changes[label] = by_mean
    variants = {label: label.partition(",")[0] for label in changes}
    table(compare(variants, "paper", out=out / "ablations", settings=changes))
    return met


if __name__ == "__main__":
    in_order = (
        short_runs,
        ladder,
        robustness,
        hidden_load,
        blocking_limits,
        reference_methods,
        event_model,
        sale_credit,
        other_agents,
    )
    parts = {part.__name__: part for part in in_order}
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/learning")
    met = [parts[name](folder) for name in sys.argv[2:] or parts]
    sys.exit(not all(met))
