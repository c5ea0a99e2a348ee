"""Exact, batched timing simulation of streaming quantum error correction, on JAX.

Names load on first use, so that importing the package, or `sqec --help`, does not import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sqec_jax import plot
    from sqec_jax.errors import CertificateError, InputError, SqecWarning
    from sqec_jax.profiles.catalog import shipped_profiles
    from sqec_jax.profiles.collection import load_profiles
    from sqec_jax.profiles.fitting import fit
    from sqec_jax.profiles.profile import Profile
    from sqec_jax.results.result import Result
    from sqec_jax.scenario.codes import Code
    from sqec_jax.scenario.distributions import Distribution
    from sqec_jax.scenario.effects import Effect
    from sqec_jax.scenario.intervals import read_intervals
    from sqec_jax.scenario.jobs import Classical, Job, Protected, Send
    from sqec_jax.scenario.links import Link
    from sqec_jax.scenario.qec import Qec
    from sqec_jax.scenario.scenario import Scenario, from_qdk, load
    from sqec_jax.scenario.workloads import Workload
    from sqec_jax.studies.design import Design, metrics
    from sqec_jax.studies.inspect import backlog, trace
    from sqec_jax.studies.optimize import optimize
    from sqec_jax.studies.qdk import qdk_report
    from sqec_jax.studies.screen import screen
    from sqec_jax.studies.sensitivity import sensitivity
    from sqec_jax.studies.simulate import simulate
    from sqec_jax.studies.sizing import size
    from sqec_jax.studies.store import read_sweep
    from sqec_jax.studies.sweep import sweep
    from sqec_jax.studies.uncertainty import uncertainty

_HOMES = {
    "errors": ["CertificateError", "InputError", "SqecWarning"],
    "profiles.catalog": ["shipped_profiles"],
    "profiles.collection": ["load_profiles"],
    "profiles.fitting": ["fit"],
    "profiles.profile": ["Profile"],
    "results.result": ["Result"],
    "scenario.codes": ["Code"],
    "scenario.distributions": ["Distribution"],
    "scenario.effects": ["Effect"],
    "scenario.intervals": ["read_intervals"],
    "scenario.jobs": ["Classical", "Job", "Protected", "Send"],
    "scenario.links": ["Link"],
    "scenario.qec": ["Qec"],
    "scenario.scenario": ["Scenario", "from_qdk", "load"],
    "scenario.workloads": ["Workload"],
    "studies.design": ["Design", "metrics"],
    "studies.inspect": ["backlog", "trace"],
    "studies.optimize": ["optimize"],
    "studies.qdk": ["qdk_report"],
    "studies.screen": ["screen"],
    "studies.sensitivity": ["sensitivity"],
    "studies.simulate": ["simulate"],
    "studies.sizing": ["size"],
    "studies.store": ["read_sweep"],
    "studies.sweep": ["sweep"],
    "studies.uncertainty": ["uncertainty"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted([*_HOME_OF, "plot"])  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("sqec_jax.plot")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'sqec_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sqec_jax.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
