"""The manual's pages, and the commands that they print."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
WALKS = {"rig": "microwave", "scan": "ring", "capture": "arrays", "bracket": "closed-part"}
"""The instruments' pages, by the folder that each works in."""


def page(name):
    return (DOCS / f"{name}.md").read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.S)


def gallery():
    """Each command, by the folder that it writes."""
    return {command.split()[-1]: command for command in blocks("gallery", "sh")}


def run_commands(script, folder):
    script = f'helmfx() {{ "$PYTHON" -P -m helmfx "$@"; }}\n{script}'
    settings = os.environ | {"PYTHON": sys.executable}
    subprocess.run(["bash", "-ec", script], cwd=folder, env=settings, check=True)


def walk(name, folder):
    """Follow a page that copies files, has its reader save a case, and reconstructs."""
    for given in ("meshes", "docs/samples"):
        shutil.copytree(ROOT / given, folder / given)
    copying, *commands = blocks(WALKS[name], "sh")
    run_commands(copying, folder)
    (folder / name / f"{name}.toml").write_text(blocks(WALKS[name], "toml")[0])
    run_commands("".join(commands), folder)
    return folder / name


def notebook():
    """The tutorial in Python, as the text of a notebook without outputs."""
    import jupytext

    cells = jupytext.reads(page("tutorial-python"), "md")
    cells.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}
    }
    for number, cell in enumerate(cells.cells):
        cell.id = f"cell-{number}"
    return jupytext.writes(cells, "ipynb") + "\n"
