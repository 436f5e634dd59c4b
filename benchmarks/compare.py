"""dcover beside SCIP and MAiNGO: `python -m benchmarks.compare [SUITE or PROBLEM ...]`.

Times are CPU seconds on one core. The peers need `pip install ".[peers]"`, and are timed over their
solve call alone, without building the model. A bound is wrong if it is above the known minimum or,
where none is known, above the value at a point that any solver found.
"""

import argparse
import importlib.util
import math
import multiprocessing
import os
import statistics

import numpy as np

from benchmarks.constrained_problems import CONSTRAINED_PROBLEMS
from benchmarks.peers import attempt_maingo, attempt_scip
from benchmarks.perturbed_problems import PERTURBED_PROBLEMS
from benchmarks.problems import PROBLEMS
from benchmarks.solvers import Attempt, attempt_dcover, quickest

SUITES = {"box": PROBLEMS, "perturbed": PERTURBED_PROBLEMS, "constrained": CONSTRAINED_PROBLEMS}
PEERS = {"SCIP": ("pyscipopt", attempt_scip), "MAiNGO": ("maingopy", attempt_maingo)}


def _child(attempt, problem, cap, pipe):
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    pipe.send(quickest(lambda: attempt(problem, cap)))


def in_child(attempt, problem, cap):
    """A peer that crashes, or ignores its cap, has proved nothing."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(attempt, problem, cap, theirs))
    process.start()
    theirs.close()
    try:
        if ours.poll(6 * cap + 10):
            return ours.recv()
    except EOFError:
        return Attempt(False, math.nan, 0, -math.inf, None)
    finally:
        process.kill()
        process.join()
    return Attempt(False, cap, 0, -math.inf, None)


def is_wrong(problem, attempt, attempts):
    """Published constrained minima are rounded, and the peers' own tolerances are 1e-6."""
    if math.isnan(problem.fstar):
        least = min(problem.f(one.x, np) for one in attempts.values() if one.x)
    else:
        least = problem.fstar
    strict = attempt is attempts["dcover"] and bool(problem.xstar)
    return bool(attempt.bound > least + (0 if strict else problem.eps + 1e-8 * abs(least)))


def cell(problem, attempt, attempts):
    failure = "error" if math.isnan(attempt.seconds) else "unproved"
    text = f"{1e3 * attempt.seconds:,.1f}" if attempt.proved else failure
    return text + " (wrong bound)" * is_wrong(problem, attempt, attempts)


def run_suite(problems, peers, cap):
    print(f"| Problem | Boxes | {' | '.join(f'{name}, ms' for name in ['dcover', *peers])} |")
    print("|---|" + "--:|" * (2 + len(peers)))
    rows = {}
    for problem in problems:
        attempts = rows[problem.name] = {"dcover": attempt_dcover(problem, cap)}
        attempts |= {name: in_child(peer, problem, cap) for name, peer in peers.items()}
        cells = " | ".join(cell(problem, one, attempts) for one in attempts.values())
        print(f"| {problem.name} | {attempts['dcover'].nodes:,} | {cells} |", flush=True)
    print()
    for name in ["dcover", *peers]:
        print(f"{name} proved {sum(row[name].proved for row in rows.values())} of {len(rows)}.")
    if peers:
        summarise(rows, peers, cap)


def summarise(rows, peers, cap):
    def charged(attempt):
        return min(attempt.seconds, cap) if attempt.proved else cap

    either = sum(any(row[name].proved for name in peers) for row in rows.values())
    print(f"Either peer proved {either}.")
    pairs = {
        problem: (charged(row["dcover"]), min(charged(row[name]) for name in peers))
        for problem, row in rows.items()
    }
    ratios = [theirs / ours for ours, theirs in pairs.values() if theirs >= 0.1]
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"Where the faster peer needs 0.1 s ({len(ratios)}): {mean:.1f} times faster.")
    losses = [
        f"{name} by {1e3 * (ours - theirs):.1f} ms"
        for name, (ours, theirs) in pairs.items()
        if ours > theirs
    ]
    print(f"Slower than the faster peer on: {', '.join(losses) or 'none'}.\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SUITES))
    parser.add_argument("--cap", type=float, default=10.0, help="seconds for each solve")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    arguments = parser.parse_args()
    peers = {
        name: attempt
        for name, (module, attempt) in PEERS.items()
        if not arguments.alone and importlib.util.find_spec(module)
    }
    attempt_dcover(CONSTRAINED_PROBLEMS[0], arguments.cap)
    for suite, problems in SUITES.items():
        chosen = [one for one in problems if {suite, one.name} & set(arguments.names)]
        if chosen:
            print(f"## {suite}\n")
            run_suite(chosen, peers, arguments.cap)


if __name__ == "__main__":
    main()
