import enum
import threading
from functools import partial, update_wrapper
from typing import NamedTuple

import numpy as np
import pytest

from spectrum_env.fingerprint import fingerprint


def in_closure(value):
    return lambda: value


def as_default(value):
    return lambda given=value: given


def as_global(value):
    return eval("lambda: [LIMIT for _ in 'x']", {"LIMIT": value, "__name__": __name__})


def in_base_class(value):
    return type("Agent", (type("Base", (), {"cut": value, "lock": threading.Lock()}),), {})


def in_static_method(value):
    return type("Agent", (), {"cut": staticmethod(in_closure(value))})


def in_partial(value):
    return partial(max, value)


def in_named_partial(value):
    return update_wrapper(partial(as_default, value), as_default)


def on_function(value):
    function = in_closure(0)
    function.limit = value
    return function


def in_library_closure(value):
    return eval("lambda value: lambda: value", {"__name__": "library"})(value)


def in_attribute_dict(value):
    return in_closure(type("Settings", (dict,), {"__getattr__": dict.get})(limit=value))


@pytest.mark.parametrize(
    "build",
    [
        in_closure, as_default, as_global, in_base_class, in_static_method, in_partial,
        in_named_partial, on_function, in_library_closure, in_attribute_dict,
    ],
)  # fmt: skip
@pytest.mark.parametrize(
    "values",
    [(1, 1.0), ([[1], 2], [[1, 2]]), ({"a"}, {"b"}), (np.zeros(9999), np.eye(1, 9999, 5000)[0])],
)
def test_it_changes_with_any_value_that_the_code_reaches_and_with_nothing_else(build, values):
    first, again, other = (fingerprint(build(values[i]), __name__.__eq__) for i in (0, 0, 1))
    assert first == again != other


def test_the_order_of_an_arguments_fields_counts():
    def taking(*names):
        def kernel(rule: NamedTuple("Rule", [(name, float) for name in names])): ...

        return fingerprint(kernel, lambda module: True)

    assert taking("a", "b") == taking("a", "b") != taking("b", "a")


def test_it_matters_which_of_several_known_objects_is_named():
    modes = enum.Enum("Mode", "SHY BOLD")
    first, second = [], []
    for one, other in ((modes.SHY, modes.BOLD), ((first, first, second), (second, first, second))):
        digests = {fingerprint(in_closure((modes, each)), __name__.__eq__) for each in (one, other)}
        assert len(digests) == 2


def test_where_a_generator_stands_counts_only_if_it_is_asked_for():
    def digests(with_states):
        functions = [in_closure(np.random.default_rng(seed)) for seed in (0, 0, 1)]
        return {fingerprint(each, __name__.__eq__, with_states) for each in functions}

    assert (len(digests(False)), len(digests(True))) == (1, 2)


def test_a_tensor_counts_by_its_values():
    import torch

    first, again, other = (fingerprint(torch.full((3,), n), __name__.__eq__) for n in (1, 1, 2))
    assert first == again != other
