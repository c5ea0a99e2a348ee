"""From the `decoder` that a scenario names to a profile."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path

from sqec_jax.base.errors import InputError, shown, unknown
from sqec_jax.timing import storage
from sqec_jax.timing.profile import Profile

SHIPPED = Path(__file__).with_name("shipped")
GENERIC = "generic"
PROFILE_FILE = re.compile(r"(.*?\.toml)(#.*)?", re.IGNORECASE | re.DOTALL)


def shipped_profiles() -> dict[str, Profile]:
    """Return the decoder profiles that come with the package, by name.

    Those named `measured/...` were fitted to this project's timings, and those named `paper/...`
    come from the StreamingQEC paper. Any of the names can be given as `Qec.decoder`.
    """
    return dict(_shipped("paper") | _shipped("measured"))


@cache
def _shipped(group: str) -> dict[str, Profile]:
    return storage.read(Profile, SHIPPED / f"{group}.toml")


def find_profile(
    spec: str,
    *,
    code: str,
    backend: str | None = None,
    device: str | None = None,
) -> tuple[Profile, str | None]:
    """The profile for a shipped name, a "FILE.toml[#NAME]", or a decoder family.

    The second value is a warning, given when the generic preset had to stand in.
    """
    if match := PROFILE_FILE.fullmatch(spec):
        name = match[2] and match[2].removeprefix("#")
        return _from_file(Path(match[1]), name, code=code, backend=backend, device=device), None
    # The paper's few profiles are served without parsing the many measured ones.
    if spec in _shipped("paper"):
        return _shipped("paper")[spec], None
    return _from_shipped(spec, code, backend, device)


@lru_cache(maxsize=1024)
def _from_shipped(
    spec: str, code: str, backend: str | None, device: str | None
) -> tuple[Profile, str | None]:
    shipped = shipped_profiles()
    if spec in shipped:
        return shipped[spec], None
    family = _matching(shipped.values(), decoder=spec) if spec.strip() else []
    if not family:
        families = sorted({profile.key.decoder for profile in shipped.values()} - {""})
        raise _library(spec, code, families) or unknown("decoder", spec, [*families, *shipped])
    backends = sorted({profile.key.backend for profile in shipped.values()} - {""})
    if backend is not None and _folded(backend) not in map(_folded, backends):
        raise unknown("back end", backend, backends)
    wanted = {"code": code, "backend": backend, "device": device}
    matches = _matching(family, **wanted)
    if not matches:
        return shipped[GENERIC], (
            f"no {spec} profile was measured for {_described(wanted)}, so the generic preset "
            "stands in and decode times are assumed; name a profile, or fit your own"
        )
    matches = [profile for profile in matches if profile.provenance == "measured"] or matches
    if len(matches) > 1:
        names = ", ".join(profile.name for profile in matches)
        raise InputError(
            f"{shown(spec)} matches several profiles for {_described(wanted)}; "
            f"give the back end, or name one of {names}"
        )
    return matches[0], None


def _library(spec: str, code: str, families: list[str]) -> InputError | None:
    """The error for a name that is nearest to a library's, with that library's profiles."""
    profiles = _shipped("measured").values()
    libraries = {_folded(p.key.backend.removeprefix("stim-")): p.key.backend for p in profiles}
    known = [*libraries, *map(_folded, families)]
    nearest = difflib.get_close_matches(_folded(spec), known, 1, 0.8)
    if not nearest or nearest[0] not in libraries:
        return None
    own = _matching(profiles, backend=libraries[nearest[0]])
    names = " or ".join(repr(profile.name) for profile in (_matching(own, code=code) or own)[:4])
    return InputError(
        f"{shown(spec)} names a back end; for our times of {libraries[nearest[0]]} write {names}, "
        "or time it on your machine with `sqec measure`"
    )


def _from_file(path: Path, name: str | None, **wanted: str | None) -> Profile:
    try:
        status = path.stat()
        profiles = _read_once(path.absolute(), status.st_mtime_ns, status.st_size)
    except OSError:
        profiles = storage.read(Profile, path)
    if name is not None:
        if name not in profiles:
            raise InputError(unknown("profile", name, profiles).problem, file=str(path))
        return profiles[name]
    matches = list(profiles.values())
    if len(matches) > 1:
        matches = _matching(matches, **wanted)
    if len(matches) != 1:
        names = ", ".join(list(profiles)[:12]) + (", ..." if len(profiles) > 12 else "")
        raise InputError(
            f"has {len(matches)} profiles for {_described(wanted)}; choose one by writing "
            f'"{path.name}#NAME", from {names}',
            file=str(path),
        )
    return matches[0]


@lru_cache(maxsize=64)
def _read_once(path: Path, modified: int, size: int) -> dict[str, Profile]:
    """The time and size are only here to tell a rewritten file from the cached one."""
    return storage.read(Profile, path)


def _matching(profiles: Iterable[Profile], **wanted: str | None) -> list[Profile]:
    given = {part: _folded(value) for part, value in wanted.items() if value is not None}
    return [
        profile
        for profile in profiles
        if all(_folded(getattr(profile.key, part)) == value for part, value in given.items())
    ]


def _folded(name: str) -> str:
    """BP+LSD, bp-lsd and bplsd are one name."""
    return re.sub(r"[\s_+-]", "", name.lower())


def _described(wanted: dict[str, str | None]) -> str:
    return ", ".join(f"{part} {shown(value)}" for part, value in wanted.items() if value)
