import os
from collections import defaultdict

import pytest

os.environ["MPLBACKEND"] = "agg"
pytest_plugins = ["compiling"]


@pytest.fixture(autouse=True, scope="session")
def own_choice():
    """Tests are short runs, for which the default mode would never reach the compiled engines."""
    from sqec_jax.engines.compilations import Compilation

    choose = Compilation.events_instead
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Compilation, "events_instead", lambda self: 0)
        yield choose


@pytest.fixture
def first_answer(own_choice, monkeypatch):
    """The default mode chooses its engine, as in a process that has compiled nothing."""
    from sqec_jax.engines import compilations

    monkeypatch.setattr(compilations.Compilation, "events_instead", own_choice)
    monkeypatch.setattr(compilations, "_compiled", set())
    monkeypatch.setattr(compilations, "_spent", defaultdict(float))
    monkeypatch.setattr(compilations.Compilation, "_mark", lambda self: None)


@pytest.fixture
def write(tmp_path):
    """Write a file in a temporary folder, and give its path."""

    def write(text, name="design.toml", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return write
