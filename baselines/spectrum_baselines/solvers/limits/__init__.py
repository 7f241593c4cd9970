"""Policies that keep a model's `max_blocking`, found by solving it with penalties instead."""
