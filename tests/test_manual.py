"""The notebooks and the examples in the docs run, and the reference is complete."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import pydelay
import pysos

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    assert code
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize("module", [pysos, pydelay, pydelay.plots, pydelay.testing, pydelay.examples])
def test_every_public_name_is_documented(module):
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name in module.__all__:
        assert re.search(rf"`{name}\b", reference) and getattr(module, name).__doc__, name


def test_the_front_page_shows_the_formula_that_its_theorem_gives():
    page, names = (ROOT / "README.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert f"```math\n{names['formula']}\n```" in page
