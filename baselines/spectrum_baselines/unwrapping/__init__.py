"""A user's environment: finding the task under its wrappers, and putting it in each state.

Read the files in this order:

1. `layers`: what each wrapper does. `libraries` recognises the classes of optional packages.
2. `sub_envs`: one environment of a batch, under its own wrappers. `workers` reaches those that
   live in other processes, with the help of `outermost`.
3. `inspection`: `InspectedEnv`, the same description for every form of environment.
4. `states`: `BorrowedEnv`, which puts it in any state, and a `snapshot` that restores it and
   its `parts`.
5. `probing`: the checks that its wrappers have no memory, and that its sub-environments agree.
"""
