"""Leaving a user's objects as they were: by asking a copy, or by restoring them afterwards."""
