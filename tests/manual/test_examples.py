"""Every example in the README and the manual runs.

A page's `python` blocks are one script, and each `kumabayes` line of its `sh` blocks is a command.
A `toml` block that opens with `# name.toml` is that file. Each line of a `text` block that comes
straight after a command or a script must be in what the page printed.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHOWN = re.compile(r"^```(?:sh|python)\n[^`]*^```\n\n```text\n([^`]*)^```", re.MULTILINE)
MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [page for page in (ROOT / "README.md", *MANUAL) if BLOCK.search(page.read_text("utf-8"))]


def read(name):
    return (ROOT / name).read_text("utf-8")


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path):
    # Not the package itself, which Python would import from the working folder.
    for folder in ("models", "docs/data", "kumabayes/data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "docs/data/fleet.xlsx", tmp_path)
    blocks = BLOCK.findall(read(page))
    for text in (text for kind, text in blocks if kind == "toml"):
        tomllib.loads(text)
        if named := re.match(r"# (\w+\.toml)\n", text):
            (tmp_path / named[1]).write_text(text, "utf-8")
    shell = "\n".join(text for kind, text in blocks if kind == "sh").replace("\\\n", "")
    lines = [line for line in shell.splitlines() if re.match(r"(\.venv/bin/)?kumabayes ", line)]
    commands = [["bash", "-c", line.removeprefix(".venv/bin/")] for line in lines]
    script = "\n".join(text for kind, text in blocks if kind == "python")
    (tmp_path / "page.py").write_text(script, "utf-8")

    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = ""
    for command in [*commands, [sys.executable, "-P", "page.py"]]:
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        printed += done.stdout
    for line in "".join(SHOWN.findall(read(page))).splitlines():
        assert words(line) in words(printed), printed
