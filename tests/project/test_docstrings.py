"""Every public name describes its arguments, and the examples print what they show."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import sqec_jax as sq
from sqec_jax.results.trace import Trace
from sqec_jax.studies.measure.measured import Measured
from sqec_jax.timing.collection import Profiles

NEED_AN_EXAMPLE = {
    *("Scenario", "Qec", "load", "Distribution", "Step", "Factories", "ProgramBuilder"),
    *("read_program", "simulate", "Result", "trace", "sweep", "size", "screen", "sensitivity"),
    "estimate",
}


def members_of(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("sqec_jax")]
    for name in sorted({key for base in own for key in vars(base) if not key.startswith("_")}):
        member = getattr(cls, name)
        if inspect.isroutine(member) or isinstance(member, property | cached_property):
            yield f"{cls.__name__}.{name}", member


def public_names():
    names = {name: getattr(sq, name) for name in sq.__all__}
    names |= {f"plot.{name}": getattr(sq.plot, name) for name in sq.plot.__all__}
    # Users call the methods of the last three, but never their constructors.
    for cls in (*filter(inspect.isclass, names.values()), Measured, Profiles, Trace):
        names |= dict(members_of(cls))
    return names


PUBLIC = public_names()
WITH_AN_EXAMPLE = {name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")}


def parameters_of(thing):
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not inspect.isfunction(function) and not inspect.ismethod(function):
        return set()
    return set(inspect.signature(function).parameters) - {"self"}


def described_in(docstring):
    section = re.search(r"^Args:\n((?: {4}.*\n?)+)", inspect.cleandoc(docstring), re.MULTILINE)
    return set(re.findall(r"^ {4}\**(\w+): \S", section[1], re.MULTILINE)) if section else set()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_describes_exactly_the_parameters(name):
    assert PUBLIC[name].__doc__
    assert described_in(PUBLIC[name].__doc__) == parameters_of(PUBLIC[name])


def test_the_main_names_have_an_example():
    assert not NEED_AN_EXAMPLE - WITH_AN_EXAMPLE
    # Under any other heading, even "Example:", MkDocs renders the code as a quotation.
    assert [name for name in WITH_AN_EXAMPLE if "Examples:\n" not in PUBLIC[name].__doc__] == []


@pytest.mark.filterwarnings("error::sqec_jax.SqecWarning")
@pytest.mark.parametrize("name", sorted(WITH_AN_EXAMPLE))
def test_the_example_prints_what_is_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example, out=report.append).failed == 0, "".join(report)
