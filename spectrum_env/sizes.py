"""The largest sizes that are taken. Each is checked before the memory it guards is allocated.

A few limits are kept beside the code that they guard, in spectrum_lab unless it says otherwise:

- the runs in a comparison, in experiments/requests.py;
- the processes of one run that take steps, in runs/users/scratch.py;
- a plan's mean call length, in day_plans/request.py;
- the number of a draw, in draws/families.py of this package.

An exact score under a hidden load needs at most MAX_LISTED_LAST_PRICES price levels. If the policy
uses the last event or price, the most is about 300 on hidden-load, and fewer in a larger cell.
"""

MAX_CHANNELS = 2_000_000
MAX_PHASES = 64
MAX_BAND_ENTRIES = 50_000_000  # channels × phases², the memory of one exact evaluation
MAX_CALL_TYPES = MAX_RESOURCES = 256
MAX_NETWORK_UNITS = 10_000_000  # the most calls of each type alone, summed
MAX_NETWORK_STATES = 10_000_000  # for exact answers; stepping has no such limit
MAX_NETWORK_ENTRIES = 80_000_000  # states × types, likewise
MAX_LIMITED_STATES = 300_000  # of a network or a changing load, to be solved with max_blocking
MAX_TABLE_POINTS = 100_000
MAX_FILE_BYTES = 20_000_000
MAX_LOAD_FILE_BYTES = 200_000_000  # also of a table of prices for a day
MAX_PLANNED_CHANNELS = 20_000

MAX_SOLVER_PRICE_LEVELS = 100_000_001
MAX_VALUE_ITERATION_STATES = 10_000
MAX_BELIEF_PHASES = 6  # for a ceiling below the optimum that sees the phase
MAX_BELIEF_STATES = 75_000  # likewise
MAX_BELIEF_STATE_PRICES = 8_000_000  # likewise
MAX_FILTER_STEPS = 200_000_000
MAX_STATE_ACTION_PAIRS = 20_000_000  # exported matrices and tabular agents

MAX_ENV_PRICE_LEVELS = 100_001
MAX_THERMOMETER_CHANNELS = 10_000
MAX_NUM_ENVS = 100_000
LARGEST_SEED = 2**128  # of an environment
MAX_BATCH_ENTRIES = 100_000_000  # environments × observation size
MAX_LISTED_ENTRIES = 1_000_000_000  # states × observation size, in `all_observations`
MAX_ADVANTAGES = 500_000_000  # states × types × price levels, in `evaluate`
MAX_LISTED_LAST_PRICES = 1_001  # for an exact score where observations show the last price
MAX_LEARNED_PRICE_LEVELS = 1_001  # bid-price, actor-critic and phase-filter
MAX_CRITIC_FEATURES = 8_000
MAX_CHECKPOINTS = 100_000
MAX_SWEEP_VALUES = 10_000
MAX_BUFFER_BYTES = 8_000_000_000  # of observations, in an SB3 agent

# Products of a few numbers in this range stay far from overflow and underflow.
LARGEST_NUMBER = 1e15
SMALLEST_POSITIVE_NUMBER = 1e-15
SMALLEST_BLOCKING_LIMIT = 1e-9
SMALLEST_JAX_CHANCE = 1e-7  # of an event in one step, which is then still right to 0.25%
LARGEST_JAX_OFFSET = 10_000  # ÷ the largest reward for a sale, which is then right to 0.1%
