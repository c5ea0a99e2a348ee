"""Any decoder with sinter's interface, on any Stim circuit."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

from fits import circuits
from fits.libraries import library
from fits.trial import Point, Trial, batches
from sqec_jax.timing.measure.sinter_decoders import (
    compiled,
    error_model,
    find_decoder,
    require_predictions,
)


def on_text(text: str, name: str, custom: str | None, point: Point) -> Trial:
    circuit = library("stim").Circuit(text)
    return _trial(circuit, error_model(circuit), find_decoder(name, custom), point.batch)


def chromobius(point: Point) -> Trial:
    circuit = circuits.by_products(point)
    decoder = library("chromobius").sinter_decoders()["chromobius"]
    trial = _trial(circuit, circuit.detector_error_model(), decoder, point.batch)
    return replace(trial, one_thread=True)


def _trial(circuit: Any, model: Any, decoder: Any, batch: int) -> Trial:
    decode = compiled(decoder, model, tempfile.mkdtemp)

    def check(syndromes: np.ndarray, answers: list[np.ndarray]) -> list[bool]:
        for answer in answers:
            require_predictions(answer, batch, circuit.num_observables)
        # The interface returns observables and no correction, so no shot counts as checked.
        return []

    return Trial(
        circuits.sampler(circuit),
        lambda syndromes: batches(np.packbits(syndromes, axis=1, bitorder="little"), batch),
        decode,
        check,
        units_per_call=batch,
        one_thread=False,
    )
