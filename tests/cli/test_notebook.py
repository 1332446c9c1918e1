"""The example notebook, run by a real kernel in a folder that has only its data."""

import shutil
from pathlib import Path

import nbclient
import nbformat

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_notebook_goes_from_its_file_to_a_ranked_list_a_plot_and_a_verdict(tmp_path):
    shutil.copy(EXAMPLES / "posts.csv", tmp_path)
    notebook = nbformat.read(EXAMPLES / "trends.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [output.data for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    _, ranked, plot, _, scores = shown
    assert all(text in ranked["text/html"] for text in ("growth_so_far", "ballet flats"))
    assert plot["image/png"].startswith("iVBOR")  # How a PNG begins in base64.
    assert "won" in scores["text/html"].partition("</p>")[0]
