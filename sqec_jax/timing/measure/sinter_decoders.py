"""Decoders with sinter's interface, made ready to be timed."""

from __future__ import annotations

import contextlib
import gc
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, optional_import, shown, unknown

_TRIAL_SHOTS = 8
# The packages behind sinter's built-in decoders, which it imports only when they are used.
PACKAGES = {
    "pymatching": "pymatching",
    "pymatching-correlated": "pymatching",
    "fusion_blossom": "fusion_blossom",
    "hypergraph_union_find": "mwpf",
    "mw_parity_factor": "mwpf",
}


def find_decoder(name: str, custom: str | None) -> Any:
    """One of sinter's decoders, or of those that the function "MODULE:FUNCTION" returns."""
    built_in, more = optional_import("sinter", "measure").BUILT_IN_DECODERS, {}
    if custom is not None:
        module, _, function = custom.rpartition(":")
        try:
            more = getattr(_imported(module), function)()
        except Exception as error:
            problem = f"cannot call {shown(custom)} ({error}); give MODULE:FUNCTION"
            raise InputError(problem, "--custom-decoders") from None
        if not isinstance(more, Mapping):
            problem = f"{custom} returned {shown(more)}; return a dictionary of decoders by name"
            raise InputError(problem, "--custom-decoders")
    if name in more:
        return more[name]
    if name.lower() in ("mwpm", "matching"):
        raise InputError(f"{shown(name)} is a method; give a library, as 'pymatching'", "decoder")
    if name not in built_in:
        raise unknown("decoder", name, [*built_in, *more], "decoder")
    if name in PACKAGES and importlib.util.find_spec(PACKAGES[name]) is None:
        raise InputError(f"{name} needs a package; pip install {PACKAGES[name]}", "decoder")
    return built_in[name]


def _imported(module: str) -> ModuleType:
    """As `python -m` would find it, in the current folder too; or else from a file's path."""
    path = Path(module).expanduser().absolute()
    folder, module = (path.parent, path.stem) if path.suffix == ".py" else (Path.cwd(), module)
    # It stays there, for what the module imports later.
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    return importlib.import_module(module)


def error_model(circuit: Any) -> Any:
    """Split into edges where that is possible, as matching decoders need."""
    with contextlib.suppress(ValueError):
        return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def compiled(decoder: Any, model: Any, scratch: Callable[[], str]) -> Compiled | ThroughFiles:
    """The decoder, built once if it can be. `scratch` gives a folder, if it needs one."""
    try:
        return Compiled(decoder.compile_decoder_for_dem(dem=_as_expected(decoder, model)))
    except (NotImplementedError, AttributeError):
        if not hasattr(decoder, "decode_via_files"):
            raise
    files = ThroughFiles(decoder, model, Path(scratch()))
    return KeptFromFiles(decoder, model) if _keeps_what_it_builds(files) else files


def _as_expected(decoder: Any, model: Any) -> Any:
    """Relay-BP takes a last byte's spare bits for detectors, so it is given those as idle ones.

    Otherwise no syndrome is ever matched, and every shot runs all of its iterations.
    """
    is_relay = any(kind.__module__.startswith("relay_bp.") for kind in type(decoder).__mro__)
    if not (is_relay and model.num_detectors % 8):
        return model
    return type(model)(f"detector D{model.num_detectors | 7}") + model


def _keeps_what_it_builds(files: ThroughFiles) -> bool:
    """Whether `decode(syndrome)` answers as the file interface does, once that has been used."""
    if not callable(getattr(files.decoder, "decode", None)):
        return False
    events = files.model.compile_sampler(seed=0).sample(_TRIAL_SHOTS, bit_packed=True)[0]
    expected = files(events)
    try:
        return np.array_equal(KeptFromFiles(files.decoder, files.model)(events), expected)
    except Exception:  # A method of that name may be for anything.
        return False


def require_predictions(answer: Any, shots: int, observables: int) -> None:
    """sinter allows one byte more, which marks the shots that the decoder discards."""
    if np.shape(answer) not in ((shots, size := (observables + 7) // 8), (shots, size + 1)):
        raise ValueError(f"predictions have shape {np.shape(answer)}, not {(shots, size)}")


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Keeping a decoder's answers would otherwise bill it for garbage collection."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Compiled:
    """A decoder that is built. A stopwatch goes around `call_for(events)()` and nothing else."""

    def __init__(self, decoder: Any) -> None:
        self.decoder = decoder

    def call_for(self, events: np.ndarray) -> Callable[[], Any]:
        return partial(self.decoder.decode_shots_bit_packed, bit_packed_detection_event_data=events)

    def packed(self, answer: Any) -> np.ndarray:
        return answer

    def __call__(self, events: np.ndarray) -> np.ndarray:
        """Bit-packed detection events to bit-packed predictions, a row a shot."""
        return self.packed(self.call_for(events)())


class KeptFromFiles(Compiled):
    """ldpc's decoders have only the file interface, but keep what it builds for their `decode`."""

    def __init__(self, decoder: Any, model: Any) -> None:
        self.decoder, self.detectors = decoder, model.num_detectors

    def call_for(self, events: np.ndarray) -> Callable[[], Any]:
        shots = np.unpackbits(events, axis=1, count=self.detectors, bitorder="little").view(bool)
        return partial(list, map(self.decoder.decode, list(shots)))

    def packed(self, answer: Any) -> np.ndarray:
        return np.packbits(np.array(answer, bool), axis=1, bitorder="little")


class ThroughFiles:
    """sinter's older interface, whose every call reads the error model and its shots from disk."""

    def __init__(self, decoder: Any, model: Any, folder: Path) -> None:
        self.decoder, self.model, self.folder = decoder, model, folder
        model.to_file(self.folder / "model.dem")

    def __call__(self, events: np.ndarray) -> np.ndarray:
        events.tofile(self.folder / "events.b8")
        self.decoder.decode_via_files(
            num_shots=len(events),
            num_dets=self.model.num_detectors,
            num_obs=self.model.num_observables,
            dem_path=self.folder / "model.dem",
            dets_b8_in_path=self.folder / "events.b8",
            obs_predictions_b8_out_path=self.folder / "predictions.b8",
            tmp_dir=self.folder,
        )
        return np.fromfile(self.folder / "predictions.b8", np.uint8).reshape(len(events), -1)
