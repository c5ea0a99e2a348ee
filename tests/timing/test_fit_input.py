"""What a fit makes of users' tables, from Python and from the command line."""

import csv
import io
import json
import warnings

import pandas as pd
import pytest
from matplotlib.figure import Figure

import sqec_jax as sq
from sqec_jax.base.errors import InputError, SqecWarning
from sqec_jax.cli import main
from sqec_jax.plot.profiles import plot_fit
from sqec_jax.timing.fit.fitting import fit

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.base.errors.SqecWarning")

# Every table here holds 0.5 us * d^2.
ROWS = "3,4.5\n5,12.5\n7,24.5\n"
SINTER_HEADER = "     shots,    errors,  discards, seconds,decoder,strong_id,json_metadata\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="timings.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return save


@pytest.fixture
def fit_text(saved):
    return lambda text, **options: fit(saved(text), resamples=0, held_out=False, **options)


def assert_the_law(profile):
    assert (profile.alpha, profile.beta_d) == pytest.approx((0.5e-6, 2), rel=1e-9, abs=0)


def sinter_row(shots, seconds, decoder="matcher", **metadata):
    line = io.StringIO()
    identity = f"{decoder}{sorted(metadata.values(), key=str)}".encode().hex()
    cells = [f"{shots:10}", f"{0:10}", f"{0:10}", f"{seconds:8.3f}", decoder, identity]
    csv.writer(line, lineterminator="\n").writerow([*cells, json.dumps(metadata)])
    return line.getvalue()


def sinter_rows(decoder="matcher", **metadata):
    return "".join(
        sinter_row(2_000_000, d * d, decoder, d=d, r=4 * d, p=0.001, q=2 * d * d, **metadata)
        for d in (3, 5, 7)
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("d,microseconds\n" + ROWS, {}),
        ("Code Distance,Decode time (µs)\n" + ROWS, {}),
        ("d,time/us\n" + ROWS, {}),
        ("distance,seconds\n3,4.5e-6\n5,12.5e-6\n7,24.5e-6\n", {}),
        ("Timings\n\nD; Time [ms]\n3; 0,0045\n;\n5; 0,0125\n7; 0,0245\n", {}),
        ("d,time\n3,4500 ns\n5,12.5 us\n7,0.0245 ms\n", {}),
        ("L,elapsed\n" + ROWS, {"columns": {"d": "L", "microseconds": "elapsed"}}),
        ("d,us,shots\n3,45,10\n5,1250,100\n7,49,2\n", {"columns": {"shots": "shots"}}),
        ("d,us,shots\n3,4.5,10\n5,12.5,100\n7,24.5,2\n", {"unit": "shot"}),
        ("d,us,unit\n3,4.5,us\n5,12.5,us\n7,24.5,us\n", {"columns": {"unit": None}}),
    ],
)
def test_spellings_fit_alike(fit_text, text, options):
    assert_the_law(fit_text(text, **options)[0])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("d,time\n" + ROWS, {}, "'time' has no unit.*--column microseconds=time"),
        ("d,total_seconds\n" + ROWS, {}, "cannot tell which column"),
        ("d,bytes/s\n" + ROWS, {}, "cannot tell which column"),
        ("d,us,seconds\n3,1,1\n", {}, "cannot tell which column.*'us', 'seconds'"),
        ("d,time_ms\n" + ROWS, {"columns": {"seconds": "time_ms"}}, "another time unit"),
        ("L,us\n" + ROWS, {}, "a distance column"),
        ("L,us\n" + ROWS, {"columns": {"L": "distance"}}, "write distance=L"),
        ("d,us\n" + ROWS, {"columns": {"rounds": "n"}}, "unknown column 'n'"),
        ("d,us\n" + ROWS, {"constants": {"d": 3}}, "also the column 'd'"),
        ("d,us\n" + ROWS, {"constants": {"p": "low"}}, "give a number"),
        ("d,us\n" + ROWS, {"unit": "shoot"}, "did you mean 'shot'"),
        ("d,us_per_round\n" + ROWS, {"unit": "shot"}, "is per round"),
        ("d,us,unit\n3,1,round\n", {"unit": "shot"}, "unit column has 'round'"),
        ("d,us,unit\n3,1,decode\n", {}, "unknown unit of work 'decode'"),
        ("d,us,shots\n3,45,10\n", {}, "one shot or of all of them"),
        ("d,us\n", {}, "no rows"),
        ("d,us\n3,0\n", {}, "no row to fit.*1 zero time"),
        (SINTER_HEADER + sinter_row(10, 1, L=3), {}, "json_metadata has no d.*L"),
        (SINTER_HEADER + "10,0,0,1,a,b,{\n", {}, "no row to fit"),
    ],
)
def test_refusals_name_the_cause(fit_text, text, options, message):
    with pytest.raises(InputError, match=message):
        fit_text(text, **options)


def test_dropped_rows_are_counted_and_reported(fit_text):
    good = "".join(f"{row},0.001,ok\n" for row in ROWS.split())
    bad = "9,0,0.001,ok\n9,-1,0.001,ok\n9,,0.001,ok\n9,slow,0.001,ok\n9,1,0,ok\n9,1,,ok\n"
    with pytest.warns(SqecWarning, match=r"dropped 9 rows: .*1 zero time \(line 5\)"):
        profiles = fit_text(f"d,us,p,status\n{good}{bad}9,1,0.001,failed\n,1,0.001,ok\n9,4")
    assert_the_law(profiles[0])
    reasons = ["zero time", "negative time", "missing time", "time not a number", "torn"]
    reasons += ["zero error_rate", "missing error_rate", "missing distance", "status 'failed'"]
    assert profiles.dropped == dict.fromkeys(reasons, 1)


def test_assumptions_reach_the_result_and_a_full_table_needs_none(fit_text):
    notes = " ".join(fit_text("d,us\n" + ROWS)[0].notes(5, 5, 1, 1e-3))
    for said in ("assumed to time whole shots", "assumed to time d rounds", "ignores error_rate"):
        assert said in notes
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        profile = fit_text("d,us per round\n" + ROWS, constants={"p": 1e-3, "code": "toric"})[0]
    assert (profile.unit, profile.key.code, len(profile.notes(5, 5, 1, 1e-3))) == (
        "round",
        "toric",
        1,
    )


def test_a_window_is_shared_over_the_rounds_that_it_commits(fit_text):
    text = "d,r,commit_rounds,us\n3,6,3,4.5\n5,10,5,12.5\n7,14,7,24.5\n"
    assert fit_text(text, unit="window")[0].stage_seconds(5, 10, 1, 1e-3) == pytest.approx(2.5e-6)


@pytest.mark.parametrize("text", ["d,p,us\n3,0.1%,1\n5,2 %,2\n", "d,p (%),us\n3,0.1,1\n5,2,2\n"])
def test_per_cent(fit_text, text):
    assert fit_text(text).data.error_rate.tolist() == pytest.approx([0.001, 0.02])


@pytest.mark.parametrize(
    "part", ["provider", "allocation", "code", "decoder", "backend", "device", "version", "unit"]
)
def test_each_part_of_the_key_sets_profiles_apart(part):
    rows = pd.DataFrame({"d": [3, 5, 3, 5], "us": [9, 25, 27, 125]})
    rows[part] = ["shot", "SHOT ", "round", "round"]
    table = fit(rows, resamples=0).table.set_index(part)
    assert table.beta_d.to_dict() == pytest.approx({"shot": 2, "round": 3})


def test_an_unused_label_is_pointed_out(fit_text):
    text = "d,us,algorithm\n3,9,fast\n5,25,fast\n3,27,slow\n5,125,slow\n"
    with pytest.warns(SqecWarning, match="differ in 'algorithm'.*--by algorithm"):
        fit_text(text)
    assert fit_text(text, by="algorithm")["slow"].beta_d == pytest.approx(3)


def test_sinter_sums_increments_and_survives_torn_rows(fit_text):
    task = {"d": 9, "r": 36, "p": 0.001, "q": 162, "b": "X"}
    increments = sinter_row(10, 0, **task) + SINTER_HEADER + sinter_row(1_999_990, 81, **task)
    torn = sinter_row(5, 5, **task)[:-12]
    with pytest.warns(SqecWarning, match="includes sampling"):
        profiles = fit_text(SINTER_HEADER + sinter_rows(b="X") + torn + "\n" + increments + torn)
    assert (len(profiles), profiles.dropped) == (1, {"torn": 2})
    assert_the_law(profiles[0])
    assert profiles[0].stage_seconds(5, 5, 1, 1e-3) == pytest.approx(12.5e-6 / 20)


def test_sinter_metadata_sets_profiles_apart(fit_text):
    rows = sinter_rows(c="a", w=1) + sinter_rows(c="a", w=2) + sinter_rows("other", c="b", w=1)
    assert set(fit_text(SINTER_HEADER + rows)) == {"a-matcher-1", "a-matcher-2", "b-other-1"}


@pytest.mark.parametrize(
    ("text", "flags", "rounds"),
    [
        ("d,p,microseconds\n3, 0.001,4.5\n5, 0.001,12.5\n7, 0.001,24.5\n", [], 5),
        (SINTER_HEADER + sinter_rows(), [], 20),
        (
            "<d> <mean_time> <mean_time_per_round>\n3 4.5e-06 1\n5 1.25e-05 1\n7 2.45e-05 1",
            ["--column", "seconds=mean_time"],
            5,
        ),
    ],
    ids=["pymatching", "sinter", "fusion-blossom"],
)
def test_a_fit_drives_a_simulation(saved, tmp_path, text, flags, rounds):
    assert not main(["fit", saved(text), "--out", str(tmp_path / "mine.toml"), *flags])
    scenario = saved(
        '[qec]\ndistance = 5\ncycle = "1 us"\ndecoder = "mine.toml"\n'
        "[[jobs]]\nstages = [{ rounds = 100 }]\n",
        "design.toml",
    )
    exact = sq.simulate(sq.load(scenario), mode="explicit").to_dict()["exact"]
    assert exact["stages"]["decode"]["service"] == 100 * 12_500_000 // rounds


def test_the_command_prints_text_json_and_a_picture(saved, tmp_path, capsys):
    file = saved("d,us\n" + ROWS + "9,0\n")
    main(["fit", file, "--plot", str(tmp_path / "fit.png")])
    assert "500 ns d^2" in capsys.readouterr().out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    main(["fit", file, "--json", "--set", "code=color"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["dropped"] == {"zero time": 1}
    assert printed["profiles"][0]["code"] == "color"
    assert printed["profiles"][0]["alpha"] == pytest.approx(0.5e-6)


@pytest.mark.parametrize("name", [None, "_$x^$"])
def test_the_plot_draws_the_data_and_keeps_names_as_text(fit_text, name):
    rows = "".join(f"{row},{decoder}\n" for row in ROWS.split() for decoder in ("_$x^$", "b"))
    ax = plot_fit(fit_text("d,us,decoder\n" + rows), name, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="png")
    times = ax.collections[0].get_offsets()[:, 1].tolist()
    assert times == pytest.approx([4.5e-6, 12.5e-6, 24.5e-6])
    assert "_$x^$" in (ax.get_title() if name else ax.get_legend().get_texts()[0].get_text())


def test_a_spreadsheet_total_is_no_timing(fit_text):
    rows = "".join(f"matcher,{row}\n" for row in ROWS.split())
    profiles = fit_text(f"decoder,d,us\n{rows}Total,15,41.5\n")
    assert (len(profiles), profiles.dropped) == (1, {"spreadsheet total": 1})
