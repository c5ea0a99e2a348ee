import ctypes
import gc
import os
import shutil
import sys
import tempfile
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "agg"
_MOST_BYTES = 1.4e9


def pytest_addoption(parser):
    parser.addoption(
        "--optimised",
        action="store_true",
        help="compile the machine code that users get, which takes about twice as long",
    )


def _compile_quickly():
    """Tests run their kernels briefly, so nearly all their time would go on optimising them."""
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    # XLA aborts on a flag that it does not know, so this one is for the release that has it.
    if version("jaxlib").startswith("0.10."):
        others = os.environ.get("XLA_FLAGS", "")
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {others}".strip()


def pytest_configure(config):
    if not config.getoption("--optimised") and not hasattr(config, "workerinput"):
        _compile_quickly()
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    # Workers and the commands that tests start inherit this, and so share their compilations.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="sqec-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True, scope="module")
def _kernels_of_a_module(request):
    """A process would otherwise keep every kernel that it has compiled, gigabytes in all."""
    if not request.node.get_closest_marker("long_runs"):
        yield
    else:
        import jax

        _free_kernels()
        before = jax.config.read("jax_disable_most_optimizations")
        jax.config.update("jax_disable_most_optimizations", False)
        yield
        jax.config.update("jax_disable_most_optimizations", before)
    _free_kernels()


@pytest.fixture(autouse=True)
def _memory_limit():
    """Loading a kernel again from the cache costs a second or so, and this is seldom needed."""
    yield
    if sys.platform == "linux":
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        if pages * os.sysconf("SC_PAGE_SIZE") > _MOST_BYTES:
            _free_kernels()


def _free_kernels():
    if "jax" in sys.modules:
        sys.modules["jax"].clear_caches()
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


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
