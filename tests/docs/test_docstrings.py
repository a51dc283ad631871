"""Every public name has a docstring that names its parameters, and whose examples run."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property

import numpy as np
import pytest

import helmfx
import helmfx.inverse


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").partition(".")[0] == "helmfx"


def public_members(kind):
    """The public methods and properties of a class, with those it inherits within helmfx."""
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), None)
        if not name.startswith("_") and is_ours(owner):
            member = getattr(kind, name)
            if inspect.isroutine(member) or isinstance(member, property | cached_property):
                yield name, member


def public_objects():
    found = {}
    for package in (helmfx, helmfx.inverse):
        found |= {f"{package.__name__}.{name}": getattr(package, name) for name in package.__all__}
    for name, thing in sorted(found.items()):
        if callable(thing):
            yield name, thing
        if inspect.isclass(thing):
            yield from ((f"{name}.{key}", member) for key, member in public_members(thing))


def docstring(thing):
    """A method may inherit its docstring. A class may not, nor use the one of `dataclass`."""
    if not inspect.isclass(thing):
        return inspect.getdoc(thing) or ""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if text.startswith(f"{thing.__name__}(") else text


def parameters(thing):
    names = []
    if inspect.isclass(thing):
        if dataclasses.is_dataclass(thing):
            names += [field.name for field in dataclasses.fields(thing)]
        thing = thing.__init__
    if inspect.isroutine(thing) and is_ours(thing) and not isinstance(thing, cached_property):
        names += inspect.signature(thing).parameters
    return {name for name in names if name != "self" and not name.startswith("_")}


def undocumented(thing):
    """The parameters and fields without an entry such as `name: meaning` or `a, b: meaning`."""
    public_bases = [each for each in getattr(thing, "__bases__", ()) if each in PUBLIC.values()]
    text = "\n".join(map(docstring, [thing, *public_bases]))
    entries = re.findall(r"^ +([*\w, ]+):(?: |$)", text, re.MULTILINE)
    return parameters(thing) - set(re.findall(r"\w+", " ".join(entries)))


PUBLIC = dict(public_objects())


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in docstring(PUBLIC[name])])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, report = {"helmfx": helmfx, "np": np}, []
    examples = doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), names, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        examples, out=report.append
    )
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_documented(name):
    assert docstring(PUBLIC[name])
    assert not undocumented(PUBLIC[name])


def test_a_name_in_passing_does_not_count_as_documented():
    @dataclasses.dataclass
    class Ring:
        """A ring of some width.

        Attributes:
            radius: Its outer radius.
        """

        radius: float
        width: float

    assert undocumented(Ring) == {"width"}
