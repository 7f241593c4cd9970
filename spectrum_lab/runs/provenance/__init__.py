"""What a run read, and whether it may be reused. All of it is decided by the bytes of files.

Before a run, `own_code` finds a user's source files. During it, `file_watch` records what is read.
`sources` keeps a digest of each of those, and compares them with the disk before a run is reused.
"""
