"""Exact answers from a model alone. Start at `chain.py`, which has the equations."""
