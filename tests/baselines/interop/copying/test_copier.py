"""The scorer asks a copy, which acts as the policy does and leaves it as it was."""

import functools
import gc
import logging
import multiprocessing
import queue
import threading
import weakref
from collections import defaultdict
from types import ModuleType, SimpleNamespace

import gymnasium
import numpy as np
import pytest
import torch
from helpers import THRESHOLD_PROFIT, make, threshold_rule
from pytest import approx
from stable_baselines3 import PPO

from spectrum_baselines import BatchPolicy, NotExactError, score, simulate

pytestmark = pytest.mark.usefixtures("short_probes")

RULE = approx(THRESHOLD_PROFIT)


class Slotted:
    __slots__ = ("calls",)

    def __init__(self):
        self.calls = 0


class Busy:
    """It writes in every kind of place, and holds what `deepcopy` or a comparison fails on."""

    def __init__(self):
        self.slotted = Slotted()
        self.notes = SimpleNamespace(calls=0, lock=threading.Lock())
        self.table = np.zeros(300_000)
        self.tensor = torch.zeros(300_000)
        self.by_state = defaultdict(int, dict.fromkeys(range(-150_000, 0), 0))
        self.deep = [[[[[[[[0]]]]]]]]
        self.logger = logging.getLogger("agent")
        with torch.inference_mode():
            inferred = torch.ones(2)
        self.unusual = [
            torch.eye(2).to_sparse(),
            torch.empty(2, device="meta"),
            torch.ones(2, requires_grad=True) * 2,
            torch.full([2], torch.nan),
            inferred,
        ]

    def __call__(self, busy):
        with self.notes.lock:
            self.notes.calls += 1
        self.slotted.calls += 1
        self.table[busy] += 1
        self.tensor[busy] += 1
        self.by_state[busy] += 1
        self.deep[0][0][0][0][0][0][0][0] += 1
        return threshold_rule(busy)

    def marks(self):
        counters = [self.slotted.calls, self.notes.calls, self.deep[0][0][0][0][0][0][0][0]]
        return [*counters, self.table.sum(), self.tensor.sum(), len(self.by_state) - 150_000]


def test_nothing_that_a_policy_holds_is_changed():
    policy = Busy()
    assert score(policy, make()).profit == RULE
    assert score(policy.__call__, make()).profit == RULE
    assert policy.marks() == [0] * 6


def test_a_batch_policy_s_module_keeps_its_statistics():
    layer = torch.nn.BatchNorm1d(20)

    class Actor:
        def __init__(self):
            self.layer = layer

        def act(self, seen):
            self.layer(torch.as_tensor(seen))
            return np.where(seen.sum(axis=1) < 15, 13, 20)

    assert score(BatchPolicy(Actor().act), make(observation="thermometer")).profit == RULE
    assert layer.num_batches_tracked == 0


class Gate:
    """Hysteresis, written to in one way and read in another. A careless copy parts the two."""

    def __init__(self, link):
        self.flags = np.zeros(2)
        self.log = [0]
        link(self)

    def __call__(self, busy):
        closed = busy >= 17 or (self.read() and busy > 6)
        self.write(closed)
        return 20 if closed else 12

    def read(self):
        return self.flags[0]

    def write(self, closed):
        self.flags[0] = closed


def by_closure(gate):
    gate.read = lambda: gate.flags[0]


def by_default_argument(gate):
    gate.read = lambda flags=gate.flags: flags[0]


def by_view(gate):
    gate.view = gate.flags[::-1]
    gate.read = lambda: gate.view[1]


def by_builtin_method(gate):
    gate.write = gate.log.append
    gate.read = lambda: gate.log[-1]


def by_weak_reference(gate):
    gate.owner = weakref.ref(gate)
    gate.read = lambda: gate.owner().flags[0]


def by_weak_proxy(gate):
    gate.owner = weakref.proxy(gate)
    gate.read = lambda: gate.owner.flags[0]


def by_default_factory(gate):
    gate.table = defaultdict(gate.read)
    gate.read = lambda: gate.table.default_factory()


def by_weak_closure(gate):
    owner = weakref.ref(gate)
    gate.read = lambda: owner().flags[0]


def by_generator(gate):
    def readings(gate):
        while True:
            yield gate.flags[0]

    gate.read = readings(gate).__next__


@pytest.mark.parametrize(
    "link",
    [
        by_closure,
        by_default_argument,
        by_view,
        by_builtin_method,
        by_weak_reference,
        by_weak_proxy,
        by_default_factory,
    ],
)
def test_a_memory_is_found_in_the_copy_however_it_is_reached(link):
    gate = Gate(link)
    with pytest.raises(NotExactError):
        score(gate, make())
    assert (gate.flags.tolist(), gate.log) == ([0, 0], [0])


def by_helper(gate):
    helper = SimpleNamespace(owner=gate)
    gate.read = lambda: helper.owner.flags[0]


def by_cache(gate):
    gate.read = functools.lru_cache(0)(gate.read)


def by_tensor(gate):
    gate.tensor = torch.from_numpy(gate.flags)
    gate.read = lambda: gate.tensor[0]


def by_method_of_a_part(gate):
    flags = gate.flags

    class Reader:
        def read(self):
            return flags[0]

    gate.read = Reader().read


def by_finalised_part(gate):
    class Reader:
        def read(self):
            return self.flags[0]

        def __del__(self):
            pass

    gate.reader = Reader()
    gate.reader.flags = gate.flags
    gate.read = gate.reader.read


def by_memoryview(gate):
    gate.view = memoryview(gate.flags)
    gate.read = lambda: gate.view[0]


def by_buffer(gate):
    gate.buffer = bytearray(16)
    gate.flags = np.frombuffer(gate.buffer)
    gate.read = lambda: any(gate.buffer)


def by_view_of_a_dict(gate):
    gate.named = {"flags": gate.flags}
    gate.values = gate.named.values()
    gate.read = lambda: next(iter(gate.values))[0]


def by_queue(gate):
    gate.queue = queue.Queue()
    gate.queue.put(gate.flags)
    gate.read = lambda: gate.queue.queue[0][0]


def by_id(gate):
    gate.place = {id(gate.flags): 0}
    gate.read = lambda: gate.flags[gate.place.get(id(gate.flags), 1)]


@pytest.mark.parametrize(
    "link",
    [
        by_generator,
        by_weak_closure,
        by_helper,
        by_cache,
        by_tensor,
        by_method_of_a_part,
        by_finalised_part,
        by_memoryview,
        by_buffer,
        by_view_of_a_dict,
        by_queue,
        by_id,
    ],
)
def test_without_a_true_copy_the_original_is_asked_and_left_be(link):
    gate = Gate(link)
    gate.flags[0] = 0.5
    with pytest.raises(NotExactError):
        score(gate, make())
    assert gate.flags[0] != 0.5


BOARD = {"seen": np.zeros(1)}
LAST_SEEN = BOARD["seen"][:]
settings = ModuleType("settings")
settings.seen = BOARD["seen"]


def last_seen():
    return BOARD["seen"][0]


class Board:
    seen = BOARD["seen"]

    @staticmethod
    def read():
        return last_seen()


@pytest.mark.parametrize(
    "reading",
    [
        lambda self: BOARD["seen"][0],
        lambda self: LAST_SEEN[0],
        lambda self: last_seen(),
        lambda self: settings.seen[0],
        lambda self: Board.seen[0],
        lambda self: Board.read(),
        staticmethod(last_seen),
        property(lambda self: last_seen),
    ],
)
def test_what_is_written_to_an_attribute_can_be_read_through_a_global(reading):
    class Posting:
        read = reading

        def __call__(self, busy):
            self.seen[0] = busy
            self.calls += 1
            return threshold_rule(self.read())

    policy = Posting()
    policy.seen = BOARD["seen"]
    policy.calls = 0
    assert score(policy, make()).profit == RULE
    assert policy.calls == 0


def test_a_view_of_a_tensor_is_copied_with_the_tensor():
    class Viewing:
        def __init__(self):
            self.whole = torch.zeros(2)
            self.view = self.whole[1:]

        def __call__(self, busy):
            self.view[0] = float(busy)
            return threshold_rule(self.whole[1])

    policy = Viewing()
    assert score(policy, make()).profit == RULE
    assert not policy.whole.any()


def test_a_memory_that_a_wrapper_writes_reaches_the_copy():
    class Telling(gymnasium.Wrapper):
        def step(self, action):
            result = self.env.step(action)
            self.told["busy"] = result[0]
            return result

    class Told:
        def __call__(self, _):
            return threshold_rule(self.told["busy"])

    env = Telling(make())
    policy = Told()
    env.told = policy.told = {"busy": 0}
    low, high = simulate(policy, env, 10_000, seed=0, confidence=0.999).interval
    assert 0 < low < THRESHOLD_PROFIT < high


def test_pickling_and_forwarding_do_not_decide_what_is_copied():
    class Forwarding:
        def __init__(self):
            self.inner = np.full(21, 20)  # which has a __deepcopy__ to forward
            self.table = [threshold_rule(busy) for busy in range(21)]

        def __getattr__(self, name):
            return getattr(self.inner, name)

        def __getstate__(self):
            return {"inner": self.inner, "table": [20] * 21}

        def __call__(self, busy):
            return self.table[busy]

    assert score(Forwarding(), make()).profit == RULE


def test_a_pipe_of_the_policy_stays_open():
    gate = Gate(by_closure)
    gate.ends = multiprocessing.Pipe()
    with pytest.raises(NotExactError):
        score(gate, make())
    gc.collect(0)
    gate.ends[0].send("still open")
    assert gate.ends[1].recv() == "still open"


def test_what_another_thread_writes_meanwhile_is_kept():
    asked = threading.Event()
    written = threading.Event()

    class Waiting:
        def __call__(self, busy):
            asked.set()
            assert written.wait(10)
            return threshold_rule(busy)

    def write():
        asked.wait(10)
        policy.log.append("written")
        policy.rate = 2
        written.set()

    policy = Waiting()
    policy.log = []
    policy.rate = 1
    writer = threading.Thread(target=write)
    writer.start()
    assert score(policy, make()).profit == RULE
    writer.join()
    assert (policy.log, policy.rate) == (["written"], 2)


def test_a_model_in_training_is_not_asked_itself():
    model = PPO("MlpPolicy", make(), n_steps=8, batch_size=8).learn(8)
    asked = set()
    model.policy.action_net.register_forward_hook(lambda layer, *_: asked.add(id(layer)))
    score(model, model.get_env())
    assert len(asked) == 1
    assert id(model.policy.action_net) not in asked
