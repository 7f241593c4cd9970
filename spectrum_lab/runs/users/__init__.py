"""Running a user's training function or agent class, in a fresh process for each run.

These steps follow one run of a function. A bare name, such as `meter`, is a module of this folder.

1. The command never imports a named script. `plan_jobs` (runs/jobs.py) has a fresh process import
   and check it (`inspection`, with `loading`), and takes a digest of its source files
   (provenance/own_code.py). An agent that is passed as an object is readied by `packing`. The
   result is a `Job` for each task.
2. A thread of the command calls `execute` (runs/training.py). On a cluster, a worker calls it, with
   the user's files from `shipping`.
3. The `supervisor` starts the run's `process`, under a keeper that will end all its descendants
   (processes/keeper.py). The process solves the optimum, unless another run has left it in a folder
   that they share.
4. The process has an environment variable that its children inherit. Wherever that is set, the
   run's id is registered, and the simulator reports each step to a `meter`, by way of
   spectrum_env/envs/metering.py.
5. The meters add up steps and regret in the `scratch` folder, and raise `BudgetSpent` when the
   budget is used up. They also keep a list of findings there: the forms of environment that were
   used, the files that were read, and the wrappers on the call stack of a step. That is how a score
   gets its note about a missing wrapper.
6. A `function_session` hands the function a `ScriptRun`, and scores what it returns. If the
   function ignores `BudgetSpent` or hangs after it, a second thread of the `process` scores the
   last checkpoint. A class gets a `class_session` instead.
7. Exit handlers and threads then get 30 seconds to finish, and any process that is left is ended.
   The command writes run.json, with digests of all that the run read (provenance/sources.py).
"""
