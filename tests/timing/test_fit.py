"""The numbers of a fit, against NumPy, SciPy and known laws."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

from sqec_jax.base.errors import InputError, SqecWarning
from sqec_jax.timing.collection import load_profiles
from sqec_jax.timing.fit import regression
from sqec_jax.timing.fit.fitting import fit

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.base.errors.SqecWarning")

BETAS = ["beta_d", "beta_r", "beta_b", "beta_p"]
LAW = np.array([np.log(2e-7), 2.0, 0.9, -0.3, 0.5])
BARE = {"resamples": 0, "held_out": False}


def design(rows):
    return np.column_stack([np.ones(len(rows)), np.log(rows[["d", "r", "b", "p"]])])


def timings(seed=0, noise=0.2, floor=0.0, floor_power=0, distances=(3, 5, 7, 9)):
    grid = itertools.product(distances, (1, 2), (1, 16), (1e-3, 1e-2))
    rows = pd.DataFrame([(d, k * d, b, p) for d, k, b, p in grid], columns=["d", "r", "b", "p"])
    exact = np.exp(design(rows) @ LAW) + floor * rows.b ** float(floor_power)
    scatter = np.exp(np.random.default_rng(seed).normal(0, noise, len(rows)))
    return rows.assign(seconds=exact * scatter, unit="shot")


def lstsq(rows):
    return np.linalg.lstsq(design(rows), np.log(rows.seconds), rcond=None)[0]


def coefficients(profile):
    return [np.log(profile.alpha), *(getattr(profile, name) for name in BETAS)]


@pytest.mark.parametrize("cells_in_a_call", [2**18, 32])
def test_ragged_profiles_agree_with_lstsq(monkeypatch, cells_in_a_call):
    monkeypatch.setattr(regression, "_CELLS_IN_A_CALL", cells_in_a_call)
    parts = {}
    for seed, size in enumerate((20, 45, 90, 300)):
        rows = timings(seed).sample(size, replace=True, random_state=seed)
        rows["seconds"] *= np.random.default_rng(seed).lognormal(0, 0.1, size)
        parts[f"decoder{seed}"] = rows.assign(decoder=f"decoder{seed}")
    profiles = fit(
        pd.concat(parts.values()).sample(frac=1, random_state=0), mean="geometric", **BARE
    )
    assert set(profiles) == set(parts)
    for name, rows in parts.items():
        expected, logs = lstsq(rows), np.log(rows.seconds)
        np.testing.assert_allclose(coefficients(profiles[name]), expected, rtol=0, atol=1e-10)
        residual = logs - design(rows) @ expected
        r2 = 1 - np.sum(residual**2) / np.sum((logs - logs.mean()) ** 2)
        errors = np.quantile(np.exp(np.abs(residual)), [0.5, 0.95])
        np.testing.assert_allclose(profiles[name].errors[:4], [len(rows), r2, *errors], rtol=1e-9)


def test_nearly_tied_dimensions_still_agree_with_lstsq_and_are_reported():
    rows = timings()
    rows["r"] = 1000 * rows.d + rows.r // rows.d
    rows["seconds"] = np.exp(design(rows) @ LAW + np.random.default_rng(0).normal(0, 1e-4, 32))
    with pytest.warns(SqecWarning, match="rounds moved almost in step"):
        profile = fit(rows, **BARE)[0]
    np.testing.assert_allclose(coefficients(profile), lstsq(rows), rtol=0, atol=1e-8)


def test_a_dimension_that_does_not_vary_gets_exponent_zero():
    profile = fit(timings(noise=0).query("p == 0.01 and b == 16"), **BARE)[0]
    assert (profile.beta_b, profile.beta_p, profile.ties) == (0, 0, ())
    assert profile.alpha == pytest.approx(2e-7 * 16**-0.3 * 0.01**0.5)


@pytest.mark.parametrize(
    ("rounds", "line"),
    [("d", "r = d"), ("4 * d", "r = 4 d"), ("d + 1", "r = d + 1"), ("d * d", "r = d^2")],
)
def test_tied_rounds_are_reported_and_shared_over_what_was_timed(rounds, line):
    rows = pd.DataFrame({"d": [3, 5, 7, 9]}).eval(f"r = {rounds}").eval("seconds = 1e-8 * d**3")
    with pytest.warns(SqecWarning, match="throughout"):
        profiles = fit(rows, unit="shot", **BARE)
    assert profiles.table.tied[0] == line
    assert (profiles[0].beta_d, profiles[0].beta_r) == (pytest.approx(3), 0)
    for window in (5, 50):
        each_round = rows.seconds[1] / rows.r[1]
        assert profiles[0].stage_seconds(5, window, 1, 1e-3) == pytest.approx(each_round)
    assert not profiles[0].outside_range(5, rows.r[1], 1, 1e-3)
    assert profiles[0].outside_range(5, rows.r[2], 1, 1e-3)


def test_held_out_errors_match_refitting_by_hand():
    rows = timings()
    factors = pd.Series(0.0, rows.index)
    for _, left_out in rows.groupby("d"):
        predicted = design(left_out) @ lstsq(rows.drop(left_out.index))
        factors[left_out.index] = np.exp(np.abs(np.log(left_out.seconds) - predicted))
    errors = fit(rows)[0].errors
    assert errors.held_out_error == pytest.approx(factors.median())
    assert errors.held_out_p95_error == pytest.approx(factors.quantile(0.95))
    assert errors.largest_distance_error == pytest.approx(factors[rows.d == 9].median())


def test_intervals_cover_the_truth_and_the_covariance_is_the_textbook_one():
    rows = pd.concat(timings(seed).assign(version=seed) for seed in range(500))
    profiles = fit(rows, held_out=False)
    table = profiles.table
    for name, truth in zip(["alpha", *BETAS], [2e-7, *LAW[1:]], strict=True):
        covered = (table[f"{name}_low"] < truth) & (truth < table[f"{name}_high"])
        # Three standard errors of a share of 500 either side of 95%.
        assert 0.92 < covered.mean() < 0.98
    matrix = design(timings())
    textbook = 0.2**2 * np.linalg.inv(matrix.T @ matrix)
    mean = np.mean([profile.covariance for profile in profiles.values()], axis=0)
    scale = np.sqrt(np.outer(np.diag(textbook), np.diag(textbook)))
    np.testing.assert_allclose(mean / scale, textbook / scale, atol=0.15)


def test_repeating_rows_does_not_narrow_an_interval():
    once, repeated = fit(timings())[0], fit(pd.concat([timings()] * 10))[0]
    for first, second in zip(once.intervals, repeated.intervals, strict=True):
        assert first[1:] == pytest.approx(second[1:])


@pytest.mark.parametrize("floor_power", [0, -1])
def test_the_floor_form_agrees_with_scipy(floor_power):
    rows = timings(noise=0.05, floor=3e-6, floor_power=floor_power)
    profile = fit(rows, form="best")[0]

    def residuals(x):
        floor = x[5] + floor_power * np.log(rows.b)
        return np.logaddexp(design(rows) @ x[:5], floor) - np.log(rows.seconds)

    start = [*LAW, np.log(3e-6)]
    expected = scipy.optimize.least_squares(residuals, start, xtol=1e-14, ftol=1e-14, gtol=1e-14)
    assert profile.beta_floor == floor_power
    found = [*coefficients(profile), np.log(profile.floor)]
    np.testing.assert_allclose(found, expected.x, atol=1e-5)
    textbook = 0.05**2 * np.linalg.inv(expected.jac.T @ expected.jac)
    assert np.sqrt(np.diag(profile.covariance)) == pytest.approx(
        np.sqrt(np.diag(textbook)), rel=0.5
    )


def test_a_floor_is_offered_only_where_it_predicts_better():
    with pytest.warns(SqecWarning, match="better with a floor"):
        offered = fit(timings(noise=0.05, floor=3e-6))[0]
    assert offered.floor == 0
    assert offered.errors.floor_held_out_error < offered.errors.power_held_out_error
    assert fit(timings(noise=0), form="best")[0].floor == 0


@pytest.mark.parametrize("distances", [[5], [3, 5]])
def test_too_few_points_claim_no_accuracy(distances):
    rows = pd.DataFrame({"d": distances}).eval("seconds = 1e-6 * d**2")
    with pytest.warns(SqecWarning, match="nothing tests the fit"):
        profile = fit(rows, form="floor")[0]
    assert profile.unit_seconds(5, 5, 1, 1e-3) == pytest.approx(25e-6)
    assert (profile.floor, profile.covariance, profile.errors.held_out_error) == (0, None, None)


@pytest.mark.parametrize("form", ["power", "floor"])
def test_a_fit_survives_its_file(tmp_path, form):
    profiles = fit(timings(floor=3e-6).query("r == d").assign(load_seconds=0.5), form=form)
    profiles.save(tmp_path / "fit.toml")
    assert load_profiles(tmp_path / "fit.toml") == profiles
    assert profiles[0].load == 0.5


def test_too_many_points_are_refused(monkeypatch):
    monkeypatch.setattr(regression, "MAX_POINTS", 31)
    with pytest.raises(InputError, match="32 distinct"):
        fit(timings())
