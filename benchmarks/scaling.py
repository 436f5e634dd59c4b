"""Two workers against one, on a proof of 20 s or more: `python -m benchmarks.scaling`.

Needs two idle cores. The problem grows until one worker needs that long. Times run from the first
unit of work to the proof; starting and closing the cluster is listed apart. With `--copies`, two
independent one-worker runs show what the machine itself gives for a second core.
"""

import argparse
import json
import subprocess
import sys
import time

import numpy as np

from benchmarks.faults import ROOT, mpirun
from benchmarks.problems import eggholder


def prove(arguments, client):
    import dcover

    variables, workers = map(int, arguments)
    bounds = [(-512, 512)] * variables
    where = {"workers": workers} if client is None else {"client": client}
    result = dcover.minimize(lambda x: eggholder(x, np), bounds, progress=False, **where)
    assert result.success and result.guarantee == "proved"
    print(json.dumps([result.history.seconds[-1], result.nboxes, result.fun]))
    return 0


def timed(variables, workers=1, ranks=0, copies=1):
    """Seconds of search, seconds of all else, boxes and the minimum, for the slowest copy."""
    command = [sys.executable, "-m", "benchmarks.scaling", "--prove", str(variables), str(workers)]
    if ranks:
        command = [mpirun(), "-n", str(ranks), *command, "--mpi"]
    began = time.monotonic()
    jobs = [subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) for _ in range(copies)]
    seconds, boxes, fun = max(json.loads(job.communicate()[0]) for job in jobs)
    return seconds, time.monotonic() - began - seconds, boxes, fun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=10, help="the first size to try")
    parser.add_argument("--seconds", type=float, default=20, help="the least time for one worker")
    parser.add_argument("--copies", action="store_true", help="also run two copies side by side")
    options = parser.parse_args()
    variables = options.variables
    while (alone := timed(variables))[0] < options.seconds:
        variables += 1
    print(f"Eggholder in {variables} variables: {alone[3]:.6f}")
    print(f"{'':30} seconds  speed-up        boxes  start and close")

    def row(name, run, proofs=1):
        seconds, rest, boxes, fun = run
        assert abs(fun - alone[3]) <= 1e-6
        speedup = proofs * alone[0] / seconds
        print(f"{name:30} {seconds:7.1f} {speedup:9.2f} {boxes:12,} {rest:14.1f} s", flush=True)

    row("one worker, in process", alone)
    row("workers=2", timed(variables, workers=2))
    row("mpirun -n 4 (two workers)", timed(variables, ranks=4))
    if options.copies:
        row("two independent copies", timed(variables, copies=2), proofs=2)


if __name__ == "__main__":
    if sys.argv[1:2] != ["--prove"]:
        main()
    elif "--mpi" in sys.argv:
        from dcover import launch

        sys.exit(launch.main(sys.argv[2:4], prove))
    else:
        prove(sys.argv[2:4], None)
