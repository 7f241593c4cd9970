"""Average-reward methods, each as one training script that is meant to be copied.

The files repeat each other on purpose, and import only public names, so that a copy runs unchanged.
"""
