"""Exact, batched timing simulation of streaming quantum error correction, on JAX.

Names load on first use, so that importing the package, or `sqec --help`, does not import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from sqec_jax import plot
    from sqec_jax.base.errors import CertificateError, InputError, SqecWarning
    from sqec_jax.importers.intervals import read_intervals
    from sqec_jax.importers.programs import read_program
    from sqec_jax.report.result import Result
    from sqec_jax.scenario.scenario import Scenario, from_qdk, load
    from sqec_jax.scenario.workloads import Workload
    from sqec_jax.schema.architectures import Batching, Speculation, Step
    from sqec_jax.schema.codes import Code
    from sqec_jax.schema.distributions import Distribution
    from sqec_jax.schema.effects import Effect
    from sqec_jax.schema.factories import Factories
    from sqec_jax.schema.jobs import Classical, Job, Protected, Send
    from sqec_jax.schema.links import Link
    from sqec_jax.schema.program_builder import ProgramBuilder
    from sqec_jax.schema.programs import Program
    from sqec_jax.schema.qec import Qec
    from sqec_jax.studies.estimate.answer import estimate
    from sqec_jax.studies.measure.timing import measure
    from sqec_jax.studies.metrics import Design, metrics
    from sqec_jax.studies.optimize import optimize
    from sqec_jax.studies.qdk_report import qdk_report
    from sqec_jax.studies.save_html import save_html
    from sqec_jax.studies.screen import screen
    from sqec_jax.studies.sensitivity import sensitivity
    from sqec_jax.studies.simulate import simulate
    from sqec_jax.studies.size.search import size
    from sqec_jax.studies.sweep import sweep
    from sqec_jax.studies.trace import backlog, instructions, trace
    from sqec_jax.studies.uncertainty import uncertainty
    from sqec_jax.sweeping.store import read_sweep
    from sqec_jax.timing.catalog import shipped_profiles
    from sqec_jax.timing.collection import load_profiles
    from sqec_jax.timing.fit.fitting import fit
    from sqec_jax.timing.profile import Profile

_HOMES = {
    "base.errors": ["CertificateError", "InputError", "SqecWarning"],
    "timing.catalog": ["shipped_profiles"],
    "timing.collection": ["load_profiles"],
    "timing.fit.fitting": ["fit"],
    "timing.profile": ["Profile"],
    "report.result": ["Result"],
    "schema.architectures": ["Batching", "Speculation", "Step"],
    "schema.codes": ["Code"],
    "schema.distributions": ["Distribution"],
    "schema.effects": ["Effect"],
    "schema.factories": ["Factories"],
    "importers.intervals": ["read_intervals"],
    "schema.jobs": ["Classical", "Job", "Protected", "Send"],
    "schema.links": ["Link"],
    "schema.programs": ["Program"],
    "schema.program_builder": ["ProgramBuilder"],
    "importers.programs": ["read_program"],
    "schema.qec": ["Qec"],
    "scenario.scenario": ["Scenario", "from_qdk", "load"],
    "scenario.workloads": ["Workload"],
    "studies.estimate.answer": ["estimate"],
    "studies.measure.timing": ["measure"],
    "studies.metrics": ["Design", "metrics"],
    "studies.trace": ["backlog", "instructions", "trace"],
    "studies.optimize": ["optimize"],
    "studies.qdk_report": ["qdk_report"],
    "studies.save_html": ["save_html"],
    "studies.screen": ["screen"],
    "studies.sensitivity": ["sensitivity"],
    "studies.simulate": ["simulate"],
    "studies.size.search": ["size"],
    "sweeping.store": ["read_sweep"],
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
