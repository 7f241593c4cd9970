"""The sentences that explain a report's tables and pictures."""

from spectrum_lab.results import hardness
from spectrum_lab.results.scenario_results import ScenarioResults

INTRODUCTION = """<p>Each table ranks the agents and the baselines, which are in italics. A policy’s
profit is how much more money it makes than by rejecting every secondary call, per unit time. Its
score is that profit divided by the optimal profit, so 1 is optimal and 0 is selling nothing.
Where the load is hidden, a ceiling takes the place of the optimal profit.</p>
<p>An agent’s figures are for its final greedy policy. They are interquartile means over its seeds,
with 95% intervals from Student’s t. “Stays at 0.95 from” is the step after which its learning curve
never falls below 0.95. The cumulative regret is the money that it lost while learning.</p>"""
PAIRS = """<p>Each row compares two agents. “P(first is better)” is the probability that a run of
the first scores higher than a run of the second, averaged over the tasks. A tie counts as half. The
difference is the first agent’s mean score minus the second’s, and in a benchmark a negative score
counts as 0 there. If its interval includes 0, these seeds do not show which agent is better.</p>"""
HARDNESS = f"""The relaxation time is about how many steps the chain takes to forget its state
under the optimal policy. The least discount is the lowest γ at which the discounted optimum scores
{hardness.NEAR_OPTIMAL}. The steps to detect are those after which the TD errors of a perfect
critic show, by {hardness.CLEAR_Z} standard errors, that the optimal prices beat rejecting."""
HIDDEN_HARDNESS = " The figures for hidden-load are computed as if its phase were shown."
BLOCKING = """An agent’s figure is that of its worst seed. An agent whose score had to be simulated
is left out."""
LIMITS = """ Each call that is blocked beyond a limit lowers the score by twice the shadow penalty.
The profit in the table above does not include this charge. The pictures of regret count each
blocked call at the shadow penalty. They leave out what is lost because the blocking is above
or below a limit."""
DRAWN_PAIRS = """<p>Each row compares two agents, on the runs that make up the mean score. “P(first
is better)” is the share of the drawn models on which the first scores higher. Scores are clipped at
0, and a tie counts as half. The difference is the first agent’s mean score minus the second’s. If
its interval includes 0, these draws do not show which agent is better. If a row says “other
draws”, the two agents have different seeds, and each run is compared with all the other’s on its
task.</p>"""
PUBLISHED_PAIRS = """<p>Each row compares one of your agents with a published agent, on the same
tasks and budget. “P(first is better)” is the probability that a run of yours scores higher,
averaged over the tasks. A tie counts as half. The difference is your mean score minus the published
one, and a negative or missing score counts as 0 there. If its interval includes 0, these runs do
not show which agent is better. The intervals are not widened for the number of rows.{drawn}</p>"""
SHARED_DRAWS = """ Runs on the same draw are paired. If only some of the draws are shared, the
others are left out. If a row says “other draws”, none is shared, and each run is compared with all
the published runs on its task."""
OTHER_BUDGET = """<h3>Against the published agents</h3><p>Your agents are not tested against the
published ones, because those had another budget of steps.</p>"""
EVERY_RUN = """Open a family to see each run’s model, and its score before clipping. To see the
learning curves, prices and regret on one model, give this command with the folder of these results,
and with the task and the draw that you want. It writes a page beside this one."""
CHECKPOINTS = " Your own script gets a point each time that it calls run.checkpoint."
RIVALS = """ The grey lines are the best published agents of your track, with and without a learned
model."""
MEMORY = """ An agent with memory has no exact score, so its line shows how good its recent
decisions were, exploratory ones included, and then jumps to its simulated score."""
SEEING_OPTIMUM = " The optimal policy here sees the phase, and the agents do not."
# The title and the caption of each kind of figure.
FIGURES = {
    "suite": (
        "Agents and tasks",
        "Each tile is one agent’s score on one task. Blue is better than the task’s best simple "
        "baseline, and orange is worse. The published rows are results that come with "
        "spectrum-env. Any other agent is in the track that its author declared with --track.",
    ),
    "families": (
        "Where each agent breaks",
        "Each panel turns one dial, from easy on the left to hard on the right. A line is an "
        "agent’s mean score over the draws, and the dots are the single runs of your own agents. "
        "A line has a gap where its agent cannot take the task, and the published lines skip any "
        "level of data whose budget you lowered. The grey area is the score of blind, a fixed rule "
        "that needs no training. That area and the published lines are for the draws 0 to 4, so on "
        "other draws they are only a rough guide.",
    ),
    "sweep": (
        "Profit",
        "The profit of each baseline, and of each agent as the interquartile mean over its seeds.",
    ),
    "curves": (
        "Learning curves",
        "Each line is the exact score of an agent’s greedy policy during training, and its band is "
        "the 95% interval over seeds. The score axis is stretched near 1.",
    ),
    "prices": (
        "Learned and optimal prices",
        "These are the prices of each agent’s median seed. The highest price rejects all secondary "
        "calls. A wrong price costs little at an occupancy that is seldom reached. If a policy "
        "also acts on the last event or price, its mean price is shown.",
    ),
    "regret": (
        "Regret and time by occupancy",
        "For the same policies, the first panel shows how much money is lost at each occupancy, "
        "compared with the optimal policy. The second shows how much time is spent there.",
    ),
    "loads": (
        "Learned and optimal prices",
        "These are the prices of each agent’s median seed, for each type of call. A type may "
        "use several resources, and the horizontal axis shows the use of the fullest one. Each "
        "price is a mean over the states that have room for another call of the type.",
    ),
    "types": (
        "Regret by type",
        "For the same policies, this shows how much money is lost on each type of call, compared "
        "with the optimal policy.",
    ),
    "maps": (
        "Prices by state",
        "These maps show the price in each state, for the same policies. The brightest colour "
        "rejects, and white means that no further call fits. States far from the usual numbers of "
        "calls are seldom visited, so their prices matter little.",
    ),
}


def remarks_on(kind: str, results: ScenarioResults) -> str:
    """The sentences that a figure's caption needs only for some runs."""
    if kind != "curves":
        return SEEING_OPTIMUM if results.scale else ""
    runs = [run for seeds in results.runs.values() for run in seeds]
    remarks = []
    if any(run.steps_taken is not None for run in runs):
        remarks.append(CHECKPOINTS)
    if results.is_version_1:
        remarks.append(RIVALS)
    has_rivals_with_memory = results.is_version_1 and results.scale is not None
    if has_rivals_with_memory or any(run.result is None for run in runs):
        remarks.append(MEMORY)
    return "".join(remarks)
