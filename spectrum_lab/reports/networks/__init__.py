"""How a network and its policies are shown: by type of call, and by load."""
