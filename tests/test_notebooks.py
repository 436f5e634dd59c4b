"""The notebooks, and dcover inside a notebook's event loop, in real kernels."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

IN_A_CELL = """
import numpy as np, dcover

def rugged(x):
    return np.sum(np.sin(3 * x[1:] * x[:-1]) + np.sin(x[1:] + x[:-1]))

dcover.minimize(rugged, [(-2, 2)] * 3, workers=2, progress=True)
"""


def execute(notebook, folder):
    """The outputs of all cells. The time allowed is for compiling on a cold cache."""
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


@each_notebook
def test_a_notebook_is_stored_without_outputs(path):
    for cell in nbformat.read(path, 4).cells:
        assert not (cell.get("outputs") or cell.get("execution_count") or cell.metadata)


@each_notebook
def test_a_notebook_runs_and_shows_results_and_pictures(path, tmp_path, monkeypatch):
    monkeypatch.setenv("DCOVER_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    outputs = execute(nbformat.read(path, 4), tmp_path)
    assert shown(outputs, "image/png")
    assert any("roved:" in page and "<table>" in page for page in shown(outputs, "text/html"))
    assert not [output for output in outputs if "Traceback" in output.get("text", "")]


def test_workers_and_progress_work_in_a_cell(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(IN_A_CELL)])
    outputs = execute(notebook, tmp_path)
    progress, summary = shown(outputs, "text/plain")
    assert "covered" in progress and " 0 pooled" in progress
    assert summary.startswith("Proved:")
    assert any("dashboard at http://127.0.0.1:" in output.get("text", "") for output in outputs)
