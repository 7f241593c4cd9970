"""What a run read, and whether it may be reused. All of it is decided by the bytes of files.

Before a run, `own_code` finds a user's source files. During it, `file_watch` records what is read.
`sources` keeps a digest of each of those, and compares them with the disk before a run is reused.

The docstring of `compare` says what counts, and what the check misses. These are the finer points:

- A file that the run tried to open and did not find must still be absent.
- A file does not count if the run had written it, or had made its folder, before reading it. But a
  write by compiled code, such as `torch.save`, goes unseen. So that file counts as an input if the
  run then reads it, unless it lies in the run's own folder.
- The values of environment variables may be secrets, so they are not stored. Only one hash of all
  of them and of the source is.
- The user's modules are always compiled from their source, because Python's cached bytecode can
  miss an edit that is made within a second.
"""
