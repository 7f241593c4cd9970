"""What a run read, and whether it may be reused.

Before a run, `code_digest` identifies a user's agent. During it, `file_watch` records what is read.
`sources` keeps a digest of each of those, and compares them with the disk before a run is reused.
"""
