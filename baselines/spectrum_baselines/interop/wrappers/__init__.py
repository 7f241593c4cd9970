"""A user's environment: finding the task under its wrappers and batches, and borrowing it.

Read the files in this order:

1. `layers`: what each wrapper does.
2. `sub_envs`: one environment of a batch, under its own wrappers. `workers` reaches those that
   live in other processes.
3. `inspection`: `InspectedEnv`, the same description for every form of environment.
4. `borrowing`: `BorrowedEnv`, which puts it in any state, and restores it afterwards.
5. `probing`: the checks that its wrappers have no memory, and which of its copies act alike.
6. `rollout_envs`: stepping it without end.
"""
