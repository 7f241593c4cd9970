"""The true values, advantages and gradient of a policy. Start at `evaluating.py`."""
