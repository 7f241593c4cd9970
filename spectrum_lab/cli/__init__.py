"""The `spectrum-env` command. Commands import what they need when run, so that help is quick."""

import io
import sys
import warnings
from collections.abc import Sequence

import click

from spectrum_env import status_line
from spectrum_lab.cli import experiments, learning, plan_command, solving
from spectrum_lab.formatting import CLOSEST_ASCII, printable

EXPECTED_ERRORS = (
    ArithmeticError,
    ImportError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


@click.group(
    commands=[
        solving.solve, solving.paper, learning.train, learning.score, learning.demo,
        experiments.benchmark, experiments.compare, experiments.report, plan_command.plan,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)  # fmt: skip
@click.version_option(package_name="spectrum-env")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def command_line(debug: bool) -> None:
    """A benchmark for average-reward reinforcement learning, with exact scores.

    The task is to price the spare channels of a cellular network. Start with `spectrum-env demo`,
    and add --help to any command to see its flags.
    """


def _say(kind: str, message: object) -> None:
    status_line.make_way()
    click.echo(f"{kind}: {printable(' '.join(str(message).splitlines()))}", err=True)


def _note(message: object, *details: object, **more: object) -> None:
    """Shows a warning, in place of `warnings.showwarning`."""
    _say("note", message)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. An expected error is one line on standard error."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=CLOSEST_ASCII)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _note
            warnings.simplefilter("default", UserWarning)
            status = command_line(arguments or ["--help"], "spectrum-env", standalone_mode=False)
    except click.ClickException as error:
        _say("error", error.format_message())
        status = error.exit_code
    except click.Abort as abort:
        if isinstance(abort.__cause__, EOFError):  # which click takes for Ctrl-D at a prompt
            if "--debug" in arguments:
                raise
            _say("error", f"a file ended too early, so it may be damaged: {abort.__cause__}")
            status = 1
        else:
            _say("interrupted", "every run that had finished is kept")
            status = 130
    except EXPECTED_ERRORS as error:
        if "--debug" in arguments:
            raise
        if isinstance(error, OSError) and error.filename:
            _say("error", f"{error.filename}: {error.strerror}")
        else:
            _say("error", error)
        status = 1
    sys.exit(status or 0)
