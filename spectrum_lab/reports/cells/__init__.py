"""How one cell and its policies are shown: by occupancy, and by phase of the load."""
