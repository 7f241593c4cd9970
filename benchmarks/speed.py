"""Print the speed table of docs/speed.md. Exits with status 1 if a target is missed."""

import sys

import in_jax
import networks
import planning
import running
import solving
import starting
import stepping

if __name__ == "__main__":
    print("| Work | Peer | Ours | Peer's | Result | Target |\n|---|---|---|---|---|---|")
    missed = False
    for part in (stepping, solving, networks, in_jax, starting, running, planning):
        for row in part.rows():
            mark = "" if row.met else " **missed**"
            print("|", " | ".join(row[:-1]) + mark, "|", flush=True)
            missed |= not row.met
    sys.exit(missed)
