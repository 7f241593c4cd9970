"""Torch modules and jitted functions that are passed as they are, and any policy's weights."""
