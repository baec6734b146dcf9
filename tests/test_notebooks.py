import nbformat
import pytest
from nbclient import NotebookClient

from tests.studies import ROOT

FOLDER = ROOT / "case_studies" / "notebooks"


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.ipynb")))
def test_the_notebook_runs_and_draws(name):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": FOLDER}}).execute()
    assert "image/png" in notebook.cells[-1].outputs[-1].data
