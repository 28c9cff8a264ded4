from pathlib import Path

import nbclient
import nbformat

NOTEBOOK = Path(__file__).resolve().parents[1] / "docs" / "tutorial.ipynb"


def test_the_tutorial_runs_and_shows_mathematics_pictures_and_verdicts(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    shown = [output.data for output in outputs if "data" in output]
    assert "lambda" in shown[0]["text/markdown"]
    assert sum("image/png" in data for data in shown) == 2
    assert all("FAILED" not in data["text/plain"] for data in shown)
    assert "proved" in shown[-1]["text/html"] and "refuted" in shown[-1]["text/html"]
