"""The tasks of suite version 2, which have a new model for every draw. Start at families.py.

Released draws must never change. So this code uses no solver and no NumPy, and rounds what it
draws, since the last digits of a logarithm or a power may differ between machines.
"""
