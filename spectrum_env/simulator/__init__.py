"""What each kind of model gives the environments. `protocols.py` says what that is."""
