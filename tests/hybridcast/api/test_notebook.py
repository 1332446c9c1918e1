"""The example notebook, run by a real kernel in a folder that has only its data."""

import shutil
from pathlib import Path

import nbclient
import nbformat
from jupyter_client.connect import port_names
from jupyter_client.manager import AsyncKernelManager

from hybridcast.demo.processes import reserve_ports

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_notebook_goes_from_its_file_to_a_ranked_list_a_plot_and_a_verdict(tmp_path):
    shutil.copy(EXAMPLES / "posts.csv", tmp_path)
    notebook = nbformat.read(EXAMPLES / "trends.ipynb", as_version=4)
    ports = dict(zip(port_names, reserve_ports(len(port_names)), strict=True))  # Jupyter's own choice can be taken.
    manager = AsyncKernelManager(kernel_name="python3", cache_ports=False, **ports)
    nbclient.NotebookClient(notebook, manager).execute(cwd=str(tmp_path), cleanup_kc=True)
    shown = [output.data for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    _, ranked, plot, _, scores = shown
    assert all(text in ranked["text/html"] for text in ("growth_so_far", "ballet flats"))
    assert plot["image/png"].startswith("iVBOR")  # How a PNG begins in base64.
    assert "won" in scores["text/html"].partition("</p>")[0]
