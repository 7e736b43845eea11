"""Everything public is on the API page, with a numpydoc docstring whose examples run."""

import contextlib
import doctest
import functools
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import distoi
from distoi.cli import app
from distoi.model.component import Component

pytestmark = pytest.mark.docs

PAGE = (Path(__file__).parents[2] / "docs/reference/python.md").read_text("utf-8")
ENTRIES = re.findall(r"^\.\. auto\w+:: ([\w.]+)(\(.*\))?\n(?: +:members: ((?:.*,\n)*.*))?", PAGE, re.MULTILINE)
#: The page shows these classes without arguments, since their users give none.
WITHOUT_ARGUMENTS = {name for name, signature, _ in ENTRIES if signature == "()"}
NAMES = [
    one
    for name, _, members in ENTRIES
    for one in (name, *(f"{name}.{member}" for member in re.findall(r"\w+", members)))
]


def named(name):
    return functools.reduce(getattr, name.split(".")[1:], distoi)


def docstring(name):
    """Its own, since one that is inherited describes something else."""
    return inspect.cleandoc(named(name).__doc__ or "")


def section(name, heading):
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", docstring(name), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def parameters_of(name):
    thing = named(name)
    if name in WITHOUT_ARGUMENTS or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return set()
    if inspect.isclass(thing) and issubclass(thing, Component):
        return set(thing.declared)
    return set(inspect.signature(thing).parameters) - {"self"}


CALLABLES = [name for name in NAMES if callable(named(name))]


def test_the_page_lists_every_public_name_once():
    modules = (distoi, distoi.model, distoi.figures)
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    public -= {"distoi.model", "distoi.figures", "distoi.__version__"}
    assert sorted(name for name, _, _ in ENTRIES) == sorted(public)


def test_everything_public_begins_with_a_sentence():
    assert [name for name in NAMES if not docstring(name).partition("\n")[0].endswith(".")] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_a_callable_documents_its_parameters_and_has_an_example(name):
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: : .+)?\n    \S", section(name, "Parameters"), re.MULTILINE)
    assert {one for entry in entries for one in entry.split(", ")} == parameters_of(name)
    assert any(example.want for example in doctest.DocTestParser().get_examples(section(name, "Examples")))


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """The folder and the names that the top of the page makes, by its own commands."""
    folder, names = tmp_path_factory.mktemp("examples"), {"__name__": "__main__"}
    commands, code = (re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1] for language in ("sh", "python"))
    with contextlib.chdir(folder):
        for command in commands.splitlines():
            app(shlex.split(command)[1:], standalone_mode=False)
        exec(code, names)
    return folder, names


@pytest.mark.parametrize("name", [name for name in NAMES if ">>>" in docstring(name)])
def test_the_examples_run(name, prepared, tmp_path):
    folder, names = prepared
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    examples, report = doctest.DocTestParser().get_doctest(docstring(name), dict(names), name, None, None), []
    with contextlib.chdir(tmp_path):
        outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(examples, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)
