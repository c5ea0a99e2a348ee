"""The shipped measured profiles, against the corpus that they were fitted to."""

import numpy as np
import pandas as pd
import pytest

from fits.refit import CORPUS, error_tables, refit
from sqec_jax.base.errors import InputError, SqecWarning
from sqec_jax.timing.catalog import find_profile, shipped_profiles
from sqec_jax.timing.evidence import DIMENSIONS, Key
from sqec_jax.timing.fit.fitting import fit

MEASURED = {name: p for name, p in shipped_profiles().items() if name.startswith("measured/")}


def test_the_shipped_profiles_are_those_of_the_corpus():
    groups = pd.read_csv(CORPUS).query("status == 'ok'").groupby(list(Key._fields))
    assert {profile.key for profile in MEASURED.values()} == set(groups.groups)
    for profile in MEASURED.values():
        rows = groups.get_group(tuple(profile.key))
        point = rows[list(DIMENSIONS)].fillna(1.0).to_numpy()
        target = np.log(rows.seconds.to_numpy())
        residual = np.log(profile.unit_seconds(*point.T)) - target
        assert profile.errors.rows == len(rows), "run python -m fits.refit"
        assert profile.errors.median_error == pytest.approx(np.median(np.exp(np.abs(residual))))
        design = np.column_stack([np.ones(len(rows)), np.log(point)])
        plain = design @ np.linalg.lstsq(design, target)[0] - target
        if profile.floor:
            assert residual @ residual < plain @ plain
        else:
            np.testing.assert_allclose(residual, plain, atol=1e-8)


def test_the_corpus_is_large_enough():
    assert len(MEASURED) >= 30
    assert sum(profile.errors.rows for profile in MEASURED.values()) >= 5000


def test_a_family_prefers_a_measurement_and_never_picks_among_several():
    assert find_profile("BP+LSD", code="hgp") == (MEASURED["measured/hgp-bplsd"], None)
    with pytest.raises(InputError, match="give the back end"):
        find_profile("fusion-blossom", code="surface")
    windowed, _ = find_profile("fusion-blossom", code="surface", backend="windowed")
    assert (windowed.unit, windowed.commit_fraction < 1) == ("window", True)


def test_a_measured_point_is_not_called_extrapolated():
    assert not MEASURED["measured/hgp-bplsd"].outside_range(7, 7, 1, 1e-3)
    assert not MEASURED["measured/surface-mwpm"].outside_range(7, 7, 1, 1e-3)


def test_the_network_is_marked_as_untrained_and_by_device():
    rows = pd.DataFrame({"d": [3, 5, 7], "r": [3, 10, 7], "ms": [5, 30, 40], "load_seconds": 0.2})
    rows = rows.assign(backend="untrained-jax", device="cpu", unit="batch")
    with pytest.warns(SqecWarning):
        profile = fit(rows, resamples=0, held_out=False)[0]
    notes = " ".join(profile.notes(5, 5, 1, 1e-3))
    assert "untrained" in notes
    assert "measured on cpu" in notes
    assert profile.load == 0.2


def test_refitting_names_profiles_and_tabulates_their_errors(tmp_path):
    rows = pd.DataFrame({"distance": [3, 5, 3, 5], "backend": ["a", "a", "b", "b"]})
    rows = rows.assign(code="hgp", decoder="bp", unit="round", seconds=[9.0, 25.0, 27.0, 125.0])
    rows.to_csv(tmp_path / "corpus.csv", index=False)
    with pytest.warns(match="nothing tests the fit"):
        shipped, power = refit(tmp_path / "corpus.csv")
    assert shipped["measured/hgp-bp-b"].beta_d == pytest.approx(3)
    assert "| `hgp-bp-a` | round | 2 | 3 to 5 | power | 1.00 |" in error_tables(shipped, power)
