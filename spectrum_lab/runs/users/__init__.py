"""Running a user's training function or agent class, in a fresh process for each run.

The command never imports a named script. `inspection` has a fresh process do that, with `loading`.
An agent that is passed as an object is readied by `packing`, and `shipping` takes either kind to a
cluster. The `supervisor` then starts the run's `process`, in which a `session` trains and scores
it. A function is handed a `ScriptRun`.

That process and its children each have a `meter`, to which the simulator reports every step. In the
`scratch` folder they share a count of steps, and a list of findings: the forms of environment that
were used, the wrappers around them, and the files that were read.
"""
