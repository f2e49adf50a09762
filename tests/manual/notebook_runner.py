"""Run a notebook as the tests do, or store it again with fresh outputs.

    python tests/manual/notebook_runner.py notebooks/1_shasta.ipynb

After storing a notebook, check its text against the new outputs.
"""

import base64
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from PIL import Image

#: Whether a cell shows a progress bar depends on the speed of the machine.
BAR = re.compile(r"\x1b\[\?25[hl]|\r?\x1b\[2K.*━.*\n?|\r?\x1b\[1A\x1b\[2K")
#: Warnings that any use of ArviZ 0.x, or of PyTensor 2 as pip installs it, can bring.
NOTICE = re.compile(
    r".*Warning: (\nArviZ is undergoing|PyTensor could not link to a BLAS).*\n"
    r"(\S.*\n)*  (warnings\.)?warn\(\n"
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def is_noise(output):
    """Whether an output holds nothing but progress bars and the libraries' notices."""
    if output.get("name") != "stderr":
        return False
    return not NOTICE.sub("", BAR.sub("", output.text)).strip()


def run(notebook, folder):
    """Run every cell in a new kernel, whose working directory is `folder`."""
    # Pictures need the kernel's own backend. The studies are too short to gain from processes.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["LOKY_MAX_CPU_COUNT"] = "1"
    # A socket's path must be short, and pytest's folders are not.
    with tempfile.TemporaryDirectory() as sockets:
        # With no folders to search, `python3` is the interpreter that runs this code.
        manager = AsyncKernelManager(
            kernel_name="python3",
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport="ipc",
            ip=str(Path(sockets) / "kernel"),
        )
        client = NotebookClient(
            notebook, km=manager, timeout=900, coalesce_streams=True, record_timing=False
        )
        client.execute(cwd=str(folder), env=environment, cleanup_kc=True)
    for cell in code_cells(notebook):
        cell.outputs = [output for output in cell.outputs if not is_noise(output)]
    return notebook


def with_fewer_colours(png):
    """A picture in 256 colours, which takes about a third of the space. Both are in base 64."""
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    smaller = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def store(path):
    notebook = run(nbformat.read(path, as_version=4), path.parent)
    for cell in code_cells(notebook):
        for output in cell.outputs:
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_fewer_colours(output.data["image/png"])
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        store(Path(name))
