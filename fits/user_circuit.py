"""A campaign on users' own Stim circuits."""

from __future__ import annotations

import importlib.metadata
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fits import host
from fits.decoders import by_sinter
from fits.families import Family
from fits.manifest import Case, checked
from fits.trial import Point
from sqec_jax.base.errors import InputError, located
from sqec_jax.files.text import read_text
from sqec_jax.timing.measure.sinter_decoders import PACKAGES, find_decoder
from sqec_jax.timing.measure.stim_circuits import LETTERS, decodable, size_of


def circuit_case(
    path: Path,
    *,
    decoder: str,
    custom: str | None,
    code: str,
    given: Mapping[str, Any],
    batches: list[int],
    repeats: int,
) -> Case:
    """`given` holds the distance, rounds and error rate, each None if the file's name has it."""
    libraries = (*_packages(decoder, custom), "sinter", "stim")
    text = read_text(path)
    with located(file=str(path)):
        decodable(text)
        sizes = {key: _size(key, given[key], path) for key in LETTERS}
    if not host.slug(code):
        raise InputError("is empty; name the code, such as surface", "--code")
    points = [Point(host.slug(code), batch=checked("batch", b), **sizes) for b in batches]
    build = partial(by_sinter.on_text, text, decoder, custom)
    family = Family(host.slug(decoder), "sinter", "shot", (), (), libraries, build)
    return Case(decoder, family, tuple(dict.fromkeys(points)), checked("repeats", repeats), text)


def _packages(name: str, custom: str | None) -> list[str]:
    """The installed package that the decoder comes from, if it comes from one."""
    host.version("sinter")
    module = type(find_decoder(name, custom)).__module__.partition(".")[0]
    if module != "sinter":
        return importlib.metadata.packages_distributions().get(module, [])[:1]
    return [PACKAGES[name]] if name in PACKAGES else []


def _size(key: str, given: Any, path: Path) -> Any:
    value = size_of(key, given, path, "--" + key.replace("_", "-"))
    return None if value is None else checked(key, value)
