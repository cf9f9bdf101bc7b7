"""What the package offers, and that its documentation runs."""

import doctest
import inspect
import os
import re
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import epifit
from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.models.analyses.fit.joint_request import JointFitRequest
from epifit.models.analyses.registry import ANALYSES
from epifit.service.file_query import FileQuery
from tests.support.processes import environment
from tests.support.python_reference import python_reference

ROOT = Path(__file__).parents[2]
FUNCTIONS = {"simulation": "simulate", "comparison": "compare"}
FILLED_IN_BY_THE_SERVICE = {"refused", "search"}


def documented():
    """Each public function, method and error, once."""
    found = {}
    for name in epifit.__all__:
        offered = getattr(epifit, name)
        if inspect.isclass(offered):
            own = (each for kind in offered.__mro__ if "epifit" in kind.__module__ for each in vars(kind).items())
            found |= {
                f.__qualname__: f for key, f in own if inspect.isfunction(f) and not key.startswith(("_", "model_"))
            }
        if not inspect.isclass(offered) or issubclass(offered, Exception | epifit.Client):
            found[offered.__qualname__] = offered
    return found


def keywords(function):
    return {name for name, each in inspect.signature(function).parameters.items() if each.kind != each.VAR_KEYWORD}


@pytest.fixture(scope="module")
def given(api):
    """What the examples take as known. The manual says so."""
    school = pd.DataFrame({"date": SCHOOL_FIT["data"]["dates"], **SCHOOL_FIT["data"]["series"]})
    return {"epifit": epifit, "school": school, "fit": epifit.fit(**SCHOOL_FIT), "url": str(api.base_url)}


@pytest.fixture
def among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models')")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", documented())
def test_each_function_describes_its_arguments_and_its_example_runs(name, given, among_the_examples):
    function = documented()[name]
    text = inspect.getdoc(function)
    if not (inspect.isclass(function) and issubclass(function, Exception)):
        assert [each for each in keywords(function) - {"self"} if f"    {each}: " not in text] == []
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, dict(given), name, None, 0))
    assert (outcome.attempted > 0, outcome.failed) == (True, 0)


def test_keywords_are_the_requests_fields():
    for kind, analysis in ANALYSES.items():
        if analysis.route:
            forms = [analysis.request_type, *[JointFitRequest] * (kind == "fit")]
            fields = {name for form in forms for name in form.model_fields} - FILLED_IN_BY_THE_SERVICE
            assert keywords(getattr(epifit, FUNCTIONS.get(kind, kind))) == fields
    assert keywords(epifit.read) == {"source", *FileQuery.model_fields}


def test_the_manual_names_all_that_is_offered():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in epifit.__all__ if not re.search(rf"`(epifit\.)?{name}\b", manual)] == []


def test_the_reference_is_that_of_the_docstrings():
    """REWRITE_REFERENCE=1 writes it anew."""
    page = ROOT / "docs" / "python-reference.md"
    if os.environ.get("REWRITE_REFERENCE"):
        page.write_text(python_reference())
    assert page.read_text() == python_reference()


def test_the_example_notebook_runs_and_shows_tables_pictures_and_a_progress_bar(api, among_the_examples):
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4)
    # A warm machine is too quick for the bar, so here it is told not to wait.
    hurry = "from epifit.service.library import local; local.BAR_AFTER_SECONDS = 0; local._GLANCE_SECONDS = 0.001"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(hurry))
    displayed = []

    class Watched(NotebookClient):
        def process_message(self, message, *arguments):
            displayed.append(message["content"].get("data", {}))
            return super().process_message(message, *arguments)

    Watched(notebook, timeout=300).execute(env=environment(url=api.base_url))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    left = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert any("<progress" in each.get("text/html", "") for each in displayed)
    assert ("<progress" in left, "sir, fitted" in left, "forecast by auto" in left) == (False, True, True)
    assert sum("image/png" in each for each in displayed) == 3
    assert [output["text"] for output in outputs if "text" in output] == ["The service gives the same numbers: True\n"]
