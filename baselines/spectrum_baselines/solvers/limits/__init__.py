"""Policies that keep a model's `max_blocking`: the optimum, and the simple ones."""
