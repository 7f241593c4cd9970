"""A day's prices for one cell, from counts of its primary calls. Start at `day_plan.py`."""
