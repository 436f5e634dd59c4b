"""Every kind of proof runs on a cluster, resumes from a checkpoint, and reads the saved samples."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import dcover
from benchmarks.problems import eggholder, shubert

SAMPLES = Path(__file__).parent / "data"


def plain(**options):
    result = dcover.minimize(lambda x: eggholder(x, np), [(-512, 512)] * 5, **options)
    return result, result.lower_bound <= -3719.7248363238546 <= result.fun + 1e-9


def separated(**options):
    result = dcover.minimize(
        lambda x: eggholder(x[:3], np) + 2 * eggholder(x[3:], np), [(-512, 512)] * 5, **options
    )
    return (
        result,
        result.lower_bound <= -1888.3213908935945 - 2 * 959.6406627208509 <= result.fun + 1e-9,
    )


def constrained(**options):
    sphere = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = dcover.minimize(np.prod, [(-1, 1)] * 4, constraints=sphere, **options)
    return result, result.lower_bound <= -1 / 16 <= result.fun + 1e-7


def minimisers(**options):
    result = dcover.minimize(
        lambda x: shubert(x, np), [(-10, 10)] * 2, all_minimizers=True, **options
    )
    return result, len(result.get("minimizers", [])) == 18


def minimax(**options):
    result = dcover.minimax(
        lambda x, y: (x[0] - y[0]) ** 2 + (x[1] - y[0] ** 2) ** 2,
        [(-2, 2)] * 2,
        [(0, 1)],
        **options,
    )
    return result, result.lower_bound <= 0.5 <= result.upper_bound


def pareto(**options):
    result = dcover.pareto(lambda x: [x @ x, (x - 1) @ (x - 1)], [(-2, 2)] * 3, eps=0.1, **options)
    shares = np.linspace(0, 1, 200)
    front = 3 * np.column_stack([shares, 1 - shares]) ** 2
    return result, (result.fun[None] <= front[:, None] + 0.1).all(axis=2).any(axis=1).all()


KINDS = [plain, separated, constrained, minimisers, minimax, pareto]


@pytest.fixture(scope="module")
def client():
    addresses = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=3, threads_per_worker=1, processes=False, **addresses) as client:
        yield client


@pytest.mark.parametrize("kind", KINDS)
def test_on_a_cluster(kind, client):
    result, right = kind(client=client, method=dcover.Covering(unit=100))
    assert result.success and right


@pytest.mark.parametrize("kind", KINDS)
def test_stopped_and_resumed(kind, tmp_path):
    path = tmp_path / "run.ckpt"
    stopped, _ = kind(checkpoint=path, maxfun=600)
    assert not stopped.success
    kind(checkpoint=path, maxfun=100)
    result, right = kind(checkpoint=path)
    assert result.success and right and result.nboxes > stopped.nboxes


@pytest.mark.parametrize("kind", KINDS)
def test_a_sample_saved_by_version_1_resumes(kind, tmp_path):
    """A change to tracing or simplifying can change a fingerprint. Then it needs a migration."""
    path = shutil.copy(SAMPLES / f"{kind.__name__}-version-1.ckpt", tmp_path)
    result, right = kind(checkpoint=path)
    assert result.success and right
