"""A network as the plain tables that compiled code reads.

The units of all resources are packed side by side into a few 64-bit *words*. One addition then
books a call on many resources, and one subtraction tests whether it fits. For that, each field of
the capacities has a *guard* bit above it, which is borrowed if too many units are subtracted.
"""

import numpy as np

from spectrum_env.arrays import Floats, Integers
from spectrum_env.network import Network

PRIMARY_RATE, PENALTY, SERVICE_RATE, MOST_CALLS = range(4)  # the columns of `types`
CAPACITY, WORD, SHIFT, MASK = range(4)  # of `resources`; the last three locate its field
GUARDS, GUARDED_CAPACITIES, USES = range(3)  # of `words`; from USES on, one for each type
WORD_BITS = 63  # all but the sign

# `types`, `resources`, `words`, the tick rate, and whether rewards are expected ones.
# A plain tuple, since numba is slow to recognise a NamedTuple.
Rules = tuple[Floats, Integers, Integers, float, bool]


def rules_of(network: Network, expected_reward: bool = False) -> Rules:
    calls = zip(network.calls, network.most_calls, strict=True)
    types = np.array([(c.primary_rate, c.penalty, c.service_rate, n) for c, n in calls], float)
    resources = _fields(network)
    words = np.zeros((resources[-1, WORD] + 1, USES + len(types)), np.int64)
    uses_by_resource = np.array(network.uses, np.int64).T
    for (capacity, word, shift, mask), uses in zip(resources, uses_by_resource, strict=True):
        guard = mask + 1
        words[word, GUARDS] += guard << shift
        words[word, GUARDED_CAPACITIES] += (guard + capacity) << shift
        words[word, USES:] += uses << shift
    return types, resources, words, network.tick_rate, expected_reward


def _fields(network: Network) -> Integers:
    fields = []
    word = 0
    shift = 0
    for capacity in network.capacities:
        bits = capacity.bit_length()
        if shift + bits + 1 > WORD_BITS:
            word += 1
            shift = 0
        fields.append((capacity, word, shift, 2**bits - 1))
        shift += bits + 1
    return np.array(fields, np.int64)
