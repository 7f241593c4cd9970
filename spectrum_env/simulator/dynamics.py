"""What can happen in one tick. The step rules of a cell and of a network both look it up here.

`Event` stays in this module, since users' pickles may name it.
"""

from enum import IntEnum


class Event(IntEnum):
    """What happened in one step. Environments give it as `info["event"]`.

    Attributes:
        NOTHING: no call arrived or left, or a secondary call found no room.
        PRIMARY_ADMITTED: a primary call took a channel. The reward is 0.
        PRIMARY_BLOCKED: a primary call found no room. The reward is minus the penalty.
        SECONDARY_ADMITTED: a secondary call took a channel. The reward is the price.
        DEPARTURE: a call ended.
        PHASE_CHANGE: the load moved to another phase.

    Example:
        >>> Event(3).name
        'SECONDARY_ADMITTED'
    """

    NOTHING = 0
    PRIMARY_ADMITTED = 1
    PRIMARY_BLOCKED = 2
    SECONDARY_ADMITTED = 3
    DEPARTURE = 4
    PHASE_CHANGE = 5


# A tick draws a primary arrival, a departure, a secondary arrival or nothing. Its outcome is that
# choice, from 0 to 3, plus 4 if there is no room for another call.
_WITH_ROOM = (Event.PRIMARY_ADMITTED, Event.DEPARTURE, Event.SECONDARY_ADMITTED, Event.NOTHING)
_WITHOUT_ROOM = (Event.PRIMARY_BLOCKED, Event.DEPARTURE, Event.NOTHING, Event.NOTHING)
_OUTCOMES = _WITH_ROOM + _WITHOUT_ROOM
_MOVES = {Event.PRIMARY_ADMITTED: 1, Event.SECONDARY_ADMITTED: 1, Event.DEPARTURE: -1}

# By outcome: the event, the change in the number of calls, and 1.0 for a sale or a blocked call.
EVENTS = tuple(map(int, _OUTCOMES))
MOVES = tuple(_MOVES.get(event, 0) for event in _OUTCOMES)
SOLD = tuple(float(event is Event.SECONDARY_ADMITTED) for event in _OUTCOMES)
BLOCKED = tuple(float(event is Event.PRIMARY_BLOCKED) for event in _OUTCOMES)
