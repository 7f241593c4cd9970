"""Options that several commands share, their help texts, and their conversion."""

import json
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

DEFAULT_SCENARIO = "paper"
Function = Callable[..., Any]
FOLDER = click.Path(path_type=Path)


def _agent_names() -> str:
    from spectrum_agents.registry import AGENTS, SCRIPTS

    return ", ".join([*SCRIPTS, *AGENTS])


def _scenario_names() -> str:
    from spectrum_env.scenarios import SCENARIOS

    others = [name for name in SCENARIOS if name != DEFAULT_SCENARIO]
    return ", ".join([f"{DEFAULT_SCENARIO} (the default)", *others])


def with_names(text: str | None) -> str | None:
    """Fill in {agents} or {scenarios}. The registries are slow to import, so only when shown."""
    for placeholder, names in (("{agents}", _agent_names), ("{scenarios}", _scenario_names)):
        if text and placeholder in text:
            text = text.replace(placeholder, names())
    return text


class OptionWithNames(click.Option):
    """An option whose help is filled in when it is read."""

    @property
    def help(self) -> str | None:
        return with_names(self._help)

    @help.setter
    def help(self, text: str | None) -> None:
        self._help = text


class Count(click.ParamType):  # type: ignore[type-arg]
    """A whole number, also written as 3e6 or 3_000_000, or a word that stands for None."""

    name = "integer"

    def __init__(self, none: str | None = None) -> None:
        self._none = none

    def convert(
        self, value: str | int, param: click.Parameter | None, ctx: click.Context | None
    ) -> int | None:
        if value == self._none:
            return None
        try:
            if float(value).is_integer():
                return int(float(value))
        except ValueError:
            pass
        alternative = f" or {self._none!r}" if self._none else ""
        self.fail(f"{value!r} is not an integer{alternative}", param, ctx)


class Command(click.Command):
    """Refuses a flag given twice with different values, and fills in the names in its help."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        self._refuse_repeats(args)
        return super().parse_args(ctx, args)

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.help = with_names(self.help)
        super().format_help_text(ctx, formatter)

    def _refuse_repeats(self, args: list[str]) -> None:
        """Click would keep the last value, so parse once with every flag made repeatable."""
        repeatable: list[click.Parameter] = [
            click.Option(option.opts, multiple=True)
            for option in self.params
            if isinstance(option, click.Option) and not option.multiple and not option.is_flag
        ]
        lenient = {"ignore_unknown_options": True, "allow_extra_args": True}
        collector = click.Command(None, lenient, params=repeatable, add_help_option=False)
        given = collector.make_context(None, list(args), resilient_parsing=True).params
        for option in repeatable:
            values = given[option.name or ""] or ()
            if len(set(values)) > 1:
                raise click.UsageError(f"{option.opts[0]} takes one value; got {', '.join(values)}")


command = partial(click.command, cls=Command)


def was_given(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def together(*options: Callable[[Function], Function]) -> Callable[[Function], Function]:
    """Several options as one decorator."""

    def decorate(command: Function) -> Function:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


SCENARIO_HELP = (
    "The cell or network: {scenarios}, a drawn task such as noise-3 with --draw, or a TOML file."
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON instead of tables."
)
scenario = click.option("--scenario", cls=OptionWithNames, metavar="NAME|FILE", help=SCENARIO_HELP)
sweep = click.option(
    "--sweep",
    metavar="FIELD=A,B,...",
    help="Repeat for each value of one field, as in primary_rate=6,8,10.",
)


def price_levels(default: str) -> Callable[[Function], Function]:
    return click.option(
        "--price-levels", type=Count("any"), default=default, show_default=True, metavar="N|any",
        help="How many evenly spaced prices there are to choose from, or `any` for "
"continuous prices.",
    )  # fmt: skip


assignments = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a setting of the agent, as in gamma=0.999. The value is read as TOML or "
    "JSON. Repeat the flag for more settings.",
)
checkpoints = click.option(
    "--checkpoints",
    type=Count(),
    help="How many times one of our agents is scored for its learning curve. A script "
    "chooses for itself, with run.checkpoint.  [default: 80, or fewer if there are many "
    "states]",
)
many_runs = together(
    click.option(
        "--seeds",
        type=Count(),
        default=5,
        show_default=True,
        help="How many times to train each agent, each time with the next seed.",
    ),
    click.option(
        "--first-seed", type=int, default=0, show_default=True, help="The first of those seeds."
    ),
    click.option(
        "--out",
        type=FOLDER,
        help="The folder for the runs and the report.  [default: a folder in runs/]",
    ),
    click.option(
        "--workers", type=int, help="How many runs to train at once.  [default: one for each core]"
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Train on the Dask cluster at this address instead of on this machine.",
    ),
    click.option(
        "--fresh", is_flag=True, help="Train every run again, even if --out has it already."
    ),
    click.option(
        "--no-report",
        "report",
        flag_value=False,
        default=True,
        help="Print the scores, but write no report, figures or CSV files.",
    ),
)
training = together(
    click.option(
        "--steps",
        type=Count(),
        help="How many environment steps to train for.  [default: the agent's own number]",
    ),
    assignments,
    price_levels("21"),
    checkpoints,
    click.option(
        "--reward",
        type=click.Choice(["sampled", "expected"]),
        default="sampled",
        show_default=True,
        help="With sampled, the reward is the money gained or lost in a step. With expected, "
        "it is the mean of that for the state and the price.",
    ),
    click.option(
        "--hide-phase",
        is_flag=True,
        help="If the load changes, show the agent only the occupancy, and not the phase.",
    ),
)


def settings_from(given: Iterable[str]) -> dict[str, Any]:
    """The settings that --set gives, by key."""
    settings: dict[str, Any] = {}
    for assignment in given:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ValueError(f"--set takes KEY=VALUE; got {assignment!r}")
        value = _setting_value(text)
        name = key.strip()
        if name in settings and settings[name] != value:
            raise ValueError(f"--set gives {name} two values")
        settings[name] = value
    return settings


def _setting_value(text: str) -> object:
    """Read as TOML or JSON; whatever is neither stays text."""
    literal = text.lower() if text in ("True", "False") else text
    if literal.startswith("."):  # TOML wants a digit first
        literal = f"0{literal}"
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {literal}")["value"]
    with suppress(ValueError):
        return json.loads(text)
    return text
