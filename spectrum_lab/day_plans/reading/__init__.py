"""Reading what a planner brings: a load file, lengths of time, and an edited table of prices."""
