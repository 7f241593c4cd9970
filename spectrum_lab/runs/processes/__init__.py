"""Processes and temporary folders that leave nothing behind, however their owner ends.

An owner that is killed cannot clear up. So each has a small program beside it, whose input is a
pipe from the owner. The system closes that pipe when the owner dies, and the program clears up.
"""
