"""The simulator of a network, with a count and a price for each type of call."""
