"""The main program of a run's own process. Its output goes to the run's log."""

import atexit
import gc
import os
import pickle
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any, cast

from spectrum_baselines.interop import seed_global_streams
from spectrum_env.envs import metering
from spectrum_lab.runs.outcome import Failure, Outcome, one_line
from spectrum_lab.runs.users.class_session import ClassSession
from spectrum_lab.runs.users.function_session import FunctionSession
from spectrum_lab.runs.users.meter import BudgetSpent, RunMeter
from spectrum_lab.runs.users.packing import PackedAgent, PassedAgent
from spectrum_lab.runs.users.scratch import AGENT_FILE, Order
from spectrum_lab.runs.users.session import Session

POLL_SECONDS = 0.02
PATIENCE_SECONDS = 10  # for the user's code to unwind, once its budget has ended it


def start(main_namespace: dict[str, Any]) -> None:
    """Called by the launcher script, with its globals. So it runs in spawned children too."""
    order = Order.read(Path(main_namespace["__file__"]).parent)
    meter = cast(RunMeter, metering.meter_of_process())
    packed: PackedAgent = pickle.loads((order.scratch / AGENT_FILE).read_bytes())
    if main_namespace["__name__"] == "__main__":
        RunProcess(order, meter).run(packed, main_namespace)
        return
    gc.enable()
    if isinstance(packed, PassedAgent):
        packed.unpack(main_namespace)  # a child may be sent the script's functions by name


class RunProcess:
    """The user's code has the main thread, and a second thread steps in if that does not return."""

    def __init__(self, order: Order, meter: RunMeter) -> None:
        self._order = order
        self._meter = meter
        self._session: Session | None = None
        self._notes: tuple[str, ...] = ()  # on how the agent arrived
        self._concluding = threading.Lock()  # taken once, by whichever thread gives the answer
        meter.is_main = True

    def run(self, packed: PackedAgent, main_namespace: dict[str, Any]) -> None:
        threading.Thread(target=_follow_keeper, args=(os.getppid(),), daemon=True).start()
        threading.Thread(target=self._watch_training, daemon=True).start()
        failure = self._train(packed, main_namespace)
        self._concluding.acquire()
        if failure is None:
            self._conclude()
        else:
            self._fail(failure)
        self._meter.counter.begin_exit()

    def _train(self, packed: PackedAgent, main_namespace: dict[str, Any]) -> BaseException | None:
        """Returns the error that fails the run, if there is one."""
        order = self._order
        try:
            self._meter.gaps(order.spec.env["price_levels"])  # which forked children then share
            gc.freeze()
            gc.enable()
            seed_global_streams(order.spec.seed)
            agent, self._notes = packed.unpack(main_namespace)
            seed_global_streams(order.spec.seed)  # torch's too, now that it may be loaded
            kind = FunctionSession if order.is_function else ClassSession
            self._session = kind(agent, order, self._meter)
            self._session.train()
        except BaseException as error:
            # A child that is refused a step makes its parent raise some other error.
            if self._meter.counter.is_ended and self._session is not None:
                cause = "" if isinstance(error, BudgetSpent) else f", with {one_line(error)}"
                print(f"Training was ended after {self._meter.counter.steps:,} steps{cause}.")
                return None
            if self._session is None or _is_from_an_import(error):
                return _not_declining(error, "while it was imported")
            if self._meter.counter.steps:
                return _not_declining(error, "after its first step")
            return error
        return None

    def _watch_training(self) -> None:
        """Look for wrappers when a worker asks, and conclude a run that ignores being ended."""
        counter = self._meter.counter
        while not counter.is_ended:
            time.sleep(POLL_SECONDS)
            if self._concluding.locked():
                return
            if counter.wants_survey:
                for frame in sys._current_frames().values():
                    self._meter.wrappers.look(frame)
                counter.end_survey()
        time.sleep(PATIENCE_SECONDS)
        if self._session is not None and self._concluding.acquire(blocking=False):
            self._conclude()
            counter.begin_exit()
            atexit._run_exitfuncs()  # as a normal exit would, which the main thread will never make
            os._exit(0)

    def _conclude(self) -> None:
        """Score first, so that the answer stands even if saving crashes the process."""
        session = self._session
        assert session is not None
        outcome = None
        try:
            outcome = session.conclude()
        except BaseException as error:
            self._fail(_not_declining(error, "while it was scored"))
        if not session.can_save:
            self._answer(outcome)
            return
        self._answer(outcome, "its save did not finish")
        try:
            session.save()
        except BaseException as error:
            traceback.print_exc()
            self._answer(outcome, f"its save raised {type(error).__name__}")
        else:
            self._answer(outcome)

    def _answer(self, outcome: Outcome | None, *notes: str) -> None:
        if outcome is not None:
            self._write(outcome._replace(notes=self._notes + outcome.notes + notes))

    def _fail(self, error: BaseException) -> None:
        failure = Failure.of(error)
        print(failure.trace, file=sys.__stderr__)
        self._write(failure)

    def _write(self, answer: Outcome | Failure) -> None:
        with self._meter.counter.noting_lost_writes():
            self._order.write_answer(answer)


def _not_declining(error: BaseException, when: str) -> BaseException:
    """NotImplementedError declines a task only if the agent raises it before its first step."""
    if not isinstance(error, NotImplementedError):
        return error
    fault = RuntimeError(f"it raised {error!r} {when}")
    fault.__cause__ = error
    return fault


def _is_from_an_import(error: BaseException) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_code.co_name == "<module>" for frame, _ in frames)


def _follow_keeper(keeper_id: int) -> None:
    """If the keeper is killed together with the command, this process has to do its work."""
    while os.getppid() == keeper_id:
        time.sleep(10 * POLL_SECONDS)
    from spectrum_lab.runs.processes import keeper

    keeper.end_processes(os.environ[keeper.MARK], [])
    os._exit(1)
