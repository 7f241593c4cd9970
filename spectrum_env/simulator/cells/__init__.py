"""The simulator of one cell, whose load may change between phases."""
