"""Stable-Baselines3's models and normalisers, and any other object that has its `predict`."""
