"""What a run's id builds: one fixed task, in whichever form the script asks for."""

from typing import Any, NoReturn

from spectrum_env.envs.task import Task

FORM_ARGUMENTS = ("observation", "price_levels", "plain_info")
SCRIPT_FORM: dict[str, Any] = {"observation": "fraction", "plain_info": True}  # by default


def changed_task(defaults: dict[str, Any], changes: dict[str, Any]) -> Task:
    """`defaults` are a task's `arguments()`, and `changes` were passed to `gymnasium.make`."""
    given = _given(changes)
    if "draw" in given and "scenario" not in given:
        refuse_change(changes)
    if "scenario" in given or "default_scenario" in given:
        defaults = {name: value for name, value in defaults.items() if name != "cell"}
    return Task.from_arguments(**defaults | given)


def is_same_problem(first: Task, second: Task) -> bool:
    """Whether two tasks differ in nothing but their form."""
    has_same_rewards = first.cell == second.cell and first.reward == second.reward
    return has_same_rewards and first.hides_phase == second.hides_phase


def refuse_change(changes: dict[str, Any]) -> NoReturn:
    names = ", ".join(name for name in _given(changes) if name not in FORM_ARGUMENTS)
    raise ValueError(
        f"{names} would change the task, which is fixed for a run; with run.env_id you may "
        "choose observation, price_levels, plain_info and max_episode_steps"
    )


def task_of_scenario(chosen: dict[str, Any], changes: dict[str, Any]) -> Task:
    """What the id of a run on this scenario would build, for a script that is called directly."""
    fixed = Task.from_arguments(**chosen, **SCRIPT_FORM)
    task = changed_task(fixed.arguments(), changes)
    if not is_same_problem(task, fixed):
        refuse_change(changes)
    return task


def _given(changes: dict[str, Any]) -> dict[str, Any]:
    """A single environment passes `cell` on, even if it was not given one."""
    return {name: value for name, value in changes.items() if name != "cell" or value}
