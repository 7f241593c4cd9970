"""Exact answers from a model alone. `protocols.py` says what each kind of model must give."""
