"""The decoders that a manifest can name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fits import circuits
from fits.decoders import by_sinter, fusion, matching, matrix, network
from fits.trial import Point, Trial


class Family(NamedTuple):
    decoder: str
    backend: str
    unit: str
    codes: tuple[str, ...]
    # The manifest's keys that change the measurement, besides the distance.
    varies: tuple[str, ...]
    # The decoder's own comes first, and gives the profile its version.
    libraries: tuple[str, ...]
    build: Callable[[Point], Trial]


_SURFACES = ("surface", "surface-unrotated")
_MATRICES = ("hgp", "generic-sparse", "toric", "color", "bivariate-bicycle")
_NOISE = ("error_rate",)
_HISTORY = (*_NOISE, "rounds_per_distance")
_BATCHED = (*_HISTORY, "batch")


def _on_circuit(backend: str, codes: tuple[str, ...], circuit: Callable[[Point], object]) -> Family:
    build = partial(matching.on_circuit, circuit)
    libraries = ("pymatching", "stim") + (() if codes == _SURFACES else ("qecsim",))
    return Family("mwpm", backend, "shot", codes, _BATCHED, libraries, build)


def _fusion(backend: str, unit: str, build: Callable[[Point], Trial]) -> Family:
    libraries = ("fusion_blossom", "pymatching", "stim")
    return Family("fusion-blossom", backend, unit, _SURFACES, _HISTORY, libraries, build)


def _on_matrix(
    decoder: str, library: str, codes: tuple[str, ...], build: Callable[[Point], Trial]
) -> Family:
    libraries = (library, "qecsim", "scipy")
    return Family(decoder, library.replace("_", "-"), "round", codes, _NOISE, libraries, build)


FAMILIES = {
    "pymatching": _on_circuit("stim-pymatching", _SURFACES, circuits.surface),
    "pymatching-mpp": _on_circuit("stim-mpp", ("toric",), circuits.by_products),
    "pymatching-gates": _on_circuit("stim-gates", ("toric",), circuits.by_gates),
    "pymatching-matrix": _on_matrix("mwpm", "pymatching", ("toric",), matrix.pymatching)._replace(
        backend="matrix"
    ),
    "fusion-serial": _fusion("serial", "shot", fusion.serial),
    "fusion-partitioned": _fusion("partitioned", "shot", fusion.partitioned),
    "fusion-windowed": _fusion("windowed", "window", fusion.windowed),
    "fusion-parallel-window": _fusion("parallel-window", "window", fusion.parallel_window),
    **{
        name: _on_matrix(name, "ldpc", _MATRICES, partial(matrix.ldpc, name))
        for name in matrix.LDPC_DECODERS
    },
    "relay-bp": _on_matrix("relay-bp", "relay_bp", _MATRICES, matrix.relay),
    "qecsim-mwpm": _on_matrix("mwpm", "qecsim", ("toric",), matrix.qecsim),
    "qecsim-mps": _on_matrix("mps", "qecsim", ("color",), matrix.qecsim),
    "chromobius": Family(
        "chromobius",
        "stim-mpp",
        "shot",
        ("color",),
        _BATCHED,
        ("chromobius", "stim", "qecsim"),
        by_sinter.chromobius,
    ),
    "ising": Family(
        "ising",
        "untrained-jax",
        "batch",
        ("surface",),
        ("rounds_per_distance", "batch", "device"),
        ("jax", "jaxlib", "equinox"),
        network.forward_pass,
    ),
}
