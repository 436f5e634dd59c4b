"""`dcover.atoms.optimize` and `dcover morse`, end to end."""

import json
import math
import subprocess
import sys

import ase.io
import numpy as np
import pytest

from benchmarks.clusters import known_minima
from benchmarks.faults import mpirun
from dcover import Covering
from dcover.atoms import lennard_jones, morse, optimize
from dcover.atoms.job import ClusterJob
from dcover.atoms.potentials import Cluster
from dcover.cli import main
from dcover.search.protocol import Budget, Incumbent, Status

KNOWN = known_minima()
HARD = [(38, 3.0), (55, 3.0), (30, 6.0), (78, 6.0), (85, 6.0), (80, 14.0), (38, None), (75, None)]


@pytest.mark.parametrize("case", HARD, ids=str)
def test_known_minima_are_reached(case):
    known = KNOWN[case]
    result = known.reach(maxfun=5e6)
    assert result.success and known.matches(result.fun)
    exact = morse(result.positions, known.rho) if known.rho else lennard_jones(result.positions)
    assert result.fun == exact and np.array_equal(result.x, result.positions.ravel())
    assert result.guarantee == "heuristic" and result.lower_bound == -math.inf
    assert result.found_by in result.message


@pytest.mark.parametrize("case", [(2, 6.0), (3, 6.0), (4, 6.0), (12, 14.0), (19, None)], ids=str)
def test_the_stop_rule_ends_at_the_minimum(case):
    known = KNOWN[case]
    result = optimize(known.n, known.potential, known.rho)
    assert result.success and known.matches(result.fun) and "nothing lower" in result.message


@pytest.mark.parametrize(("n", "rho"), [(20, 0.1), (20, 1.0), (20, 100.0), (500, 6.0)])
def test_the_ends_of_the_range_give_converged_minima(n, rho):
    positions = optimize(n, rho=rho, patience=8).positions
    direction = np.random.default_rng(0).normal(0, 1e-5 / max(rho, 1), positions.shape)
    energy = morse(positions, rho)
    assert morse(positions + direction, rho) > energy < morse(positions - direction, rho)
    assert energy < -3 * n


def test_a_seed_fixes_the_run():
    first, again, other = (optimize(31, patience=300, rng=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.x, again.x) and first.nfev == again.nfev != other.nfev


def test_limits_and_callbacks_are_not_success():
    def stop(intermediate_result):
        assert intermediate_result.positions.shape == (40, 3)
        raise StopIteration

    runs = {
        Status.TIME_LIMIT: optimize(40, time_limit=1e-9),
        Status.EVALUATION_LIMIT: optimize(40, maxfun=1000, target=-1000),
        Status.CALLBACK: optimize(40, callback=stop),
    }
    for status, result in runs.items():
        assert result.status == status and not result.success
        assert result.fun == morse(result.positions) < -150
    assert runs[Status.EVALUATION_LIMIT].nfev < 2000


def test_an_impossible_target_ends_and_says_so():
    assert "target was not reached" in optimize(2, target=-4, patience=20).message


@pytest.mark.parametrize("scale", [1, 3.8, 3.8e-10])
def test_a_start_is_tried_first_in_any_units(scale):
    best = KNOWN[85, 6.0].reach()
    result = optimize(85, x0=np.asfortranarray((best.positions + 7) * scale), maxfun=1)
    assert result.found_by == "given start" and result.fun == pytest.approx(best.fun, abs=1e-9)


def test_a_checkpoint_resumes_and_a_lower_target_reopens_it(tmp_path):
    path, known = tmp_path / "run.ckpt", KNOWN[78, 6.0]
    first = optimize(78, target=-360, checkpoint=path)
    second = known.reach(checkpoint=path)
    assert known.matches(second.fun) and second.nit > first.nit
    assert known.reach(checkpoint=path, maxfun=1).fun == second.fun
    with pytest.raises(ValueError, match="another problem"):
        optimize(78, rho=5, checkpoint=path)


def test_merging_keeps_the_best_of_each_niche():
    job, incumbents = ClusterJob(Cluster(45, 6.0), seed=0, patience=math.inf), []
    for worker in range(2):
        search = job.open(worker)
        search.read(job.start()[0])
        search.work(20, Incumbent(), Budget())
        incumbents.append(search.report().incumbent)

    def members(incumbent):
        niches, energies = incumbent.details["niches"], incumbent.details["energies"]
        return dict(zip(map(tuple, niches), energies, strict=True))

    merged = job.merge(*incumbents)
    assert merged.value == pytest.approx(min(one.value for one in incumbents), abs=1e-9)
    for one in incumbents:
        assert all(members(merged)[niche] < energy + 1e-5 for niche, energy in members(one).items())
        assert job.merge(merged, one) is merged


@pytest.mark.parametrize("minorant", ["lipschitz", "gradient"])
def test_the_papers_strategies(minorant):
    method = Covering(minorant=minorant, select="minq")
    result = KNOWN[13, None].reach(method=method)
    assert result.success and KNOWN[13, None].matches(result.fun)
    assert (result.found_by, result.guarantee) == ("covering", "heuristic")
    cut_short = optimize(20, method=method, maxfun=5000)
    assert not cut_short.success and cut_short.nboxes > 10
    assert cut_short.fun == morse(cut_short.positions)


def test_workers_share_the_stop_rule():
    from distributed import Client

    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **where) as client:
        result = optimize(13, client=client)
        covered = KNOWN[13, 6.0].reach(client=client, method=Covering(minorant="gradient"))
    assert result.success and KNOWN[13, 6.0].matches(result.fun)
    assert 2600 <= result.nit < 2 * 2600
    assert KNOWN[13, 6.0].matches(covered.fun)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"n": 1}, "n must"),
        ({"n": 10**6}, "n must"),
        ({"n": 7.5}, "n must"),
        ({"rho": 0}, "rho must"),
        ({"rho": math.nan}, "rho must"),
        ({"potential": "gupta"}, "potential must"),
        ({"potential": "lennard-jones", "rho": 3}, "has no rho"),
        ({"target": math.nan}, "target must"),
        ({"patience": 0}, "patience must"),
        ({"time_limit": 0}, "time_limit must"),
        ({"x0": np.eye(4)}, "x0 must have shape"),
        ({"x0": [[0, 0, 0], [1, 0, 0], [0, 0, 0]]}, "atoms 0 and 2"),
        ({"x0": [[0, 0, 0], [1, math.inf, 0], [2, 0, 0]]}, "atom 1"),
        ({"method": "II"}, "method must"),
    ],
)
def test_senseless_input_is_named(options, named):
    with pytest.raises((ValueError, TypeError), match=named):
        optimize(**{"n": 3} | options)


def test_the_command_writes_what_ase_reads_and_restarts_from_it(tmp_path, capfd):
    out = str(tmp_path / "m38.xyz")
    command = ["morse", "38", "--rho", "14", "--target", "-144.321054", "--json"]
    assert main([*command, "--out", out]) == 0
    printed, atoms = json.loads(capfd.readouterr().out), ase.io.read(out)
    assert atoms.positions.tolist() == printed["positions"]
    assert atoms.get_potential_energy() == printed["fun"] == morse(atoms.positions, 14)
    assert main([*command, "--start", out]) == 0
    assert json.loads(capfd.readouterr().out)["found_by"] == "given start"
    assert main(["morse", "37", "--start", out]) == 2
    assert "line 1: the file has 38 atoms, but 37" in capfd.readouterr().err


def test_an_unwritable_output_is_refused_before_the_search(tmp_path, capfd):
    assert main(["morse", "500", "--patience", "inf", "--out", str(tmp_path / "no" / "a")]) == 2
    assert "No such file" in capfd.readouterr().err


@pytest.mark.skipif(mpirun() is None, reason="needs mpirun")
def test_the_headline_under_mpirun():
    command = [mpirun(), "-n", "4", sys.executable, "-m", "dcover.launch", "morse", "85"]
    options = ["--target", "-405.246158", "--json"]
    run = subprocess.run(command + options, capture_output=True, text=True, timeout=240)
    assert run.returncode == 0, run.stderr
    assert KNOWN[85, 6.0].matches(json.loads(run.stdout)["fun"])
