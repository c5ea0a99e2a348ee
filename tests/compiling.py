"""A pytest plugin that keeps the time and the memory of compilation down."""

import ctypes
import gc
import math
import os
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from sqec_jax.cli import cache

# What a process may hold as a test starts.
_MOST_BYTES, _MOST_BESIDE_A_LARGE_TEST = 1.0e9, 0.6e9
_MOST_ON_DISK = 500_000_000
# The event engine's branches are loops that end at once. These passes take long over them.
_LOOP_PASSES = "while-loop-invariant-code-motion,simplify-while-loops"


def pytest_addoption(parser):
    parser.addoption(
        "--optimised",
        action="store_true",
        help="compile the machine code that users get, which takes several times as long",
    )


def _compile_quickly():
    """Tests run their kernels briefly, so nearly all their time would go on optimising them."""
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    flags = [f"--xla_disable_hlo_passes={_LOOP_PASSES}"]
    # XLA aborts on a flag that it does not know, so these are for the release that has them.
    if version("jaxlib").startswith("0.10."):
        flags += ["--xla_cpu_use_fusion_emitters=false", "--xla_cpu_parallel_codegen_split_count=1"]
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")]).strip()


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    # Tracing makes millions of objects that live on, and each collection would visit them all.
    gc.set_threshold(200_000, 20, 20)
    # A worker may read an entry while another writes it. JAX then compiles the kernel itself.
    config.addinivalue_line("filterwarnings", f"ignore:{cache.UNREADABLE}")
    if hasattr(config, "workerinput"):
        return
    # Workers and the commands that tests start inherit the environment.
    if not config.getoption("--optimised"):
        _compile_quickly()
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("MALLOC_ARENA_MAX", "2")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and hasattr(config, "cache"):
        # An entry's key is the whole program and its flags, so an old one is never a wrong one.
        folder = config.cache.mkdir("kernels")
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        cache.trim(folder, _MOST_ON_DISK)


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    import jax

    is_large = item.get_closest_marker("large") is not None
    # Each kernel that is dropped has to be traced again, so that comes last.
    for free in (free_garbage, _free_kernels):
        if _resident_bytes() > (_MOST_BESIDE_A_LARGE_TEST if is_large else _MOST_BYTES):
            free()

    settings = {}
    if item.get_closest_marker("long_runs"):
        settings["jax_disable_most_optimizations"] = False
    if is_large:
        # Saving or loading such a kernel would nearly double the memory that it takes.
        settings["jax_persistent_cache_min_compile_time_secs"] = math.inf
    usual = {name: jax.config.values[name] for name in settings}
    for name, value in settings.items():
        jax.config.update(name, value)
    try:
        return (yield)
    finally:
        for name, value in usual.items():
            jax.config.update(name, value)


def _resident_bytes():
    if sys.platform != "linux":
        return 0
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def _free_kernels():
    """A process would otherwise keep every kernel that it has compiled, gigabytes in all."""
    sys.modules["jax"].clear_caches()
    free_garbage()


def free_garbage():
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)
