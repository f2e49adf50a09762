"""Every example in the README and the manual runs, and the API page is whole."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kumabayes as kb

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    # Not the package itself, which Python would import from the working folder.
    shutil.copytree(ROOT / "kumabayes" / "data", tmp_path / "kumabayes" / "data")
    blocks = BLOCK.findall(page.read_text("utf-8"))
    (tmp_path / "page.py").write_text(
        "\n".join(t for kind, t in blocks if kind == "python"), "utf-8"
    )
    shell = "\n".join(text for kind, text in blocks if kind == "sh").replace("\\\n", "")
    lines = [line for line in shell.splitlines() if re.match(r"(\.venv/bin/)?kumabayes ", line)]
    commands = [[sys.executable, "-P", "page.py"]]
    commands += [["bash", "-c", line.removeprefix(".venv/bin/")] for line in lines]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in commands:
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"


def test_the_api_page_has_every_public_name():
    documented = re.findall(r"kumabayes\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(documented) == {name for name in dir(kb) if name[0] != "_"}
