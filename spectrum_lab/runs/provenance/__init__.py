"""What a run read, and whether it may be reused.

Before a run, `code_digest` identifies a user's agent. During it, `file_watch` records what is read.
The digests of all that are its `sources`, which are compared with the disk before it is reused.
"""
