"""What people read: reports, tables, traces and pictures."""

import json

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import sqec_jax as sq

HOSTILE = r"<b>$\frac{$</b>"


def design(**qec):
    settings = sq.Qec(
        **{"distance": 3, "cycle": "1 us", "decoder": "2 us", "transfer": "pipelined", **qec}
    )
    job = sq.Job([sq.Classical(HOSTILE, "5 us"), sq.Protected(rounds=50)], name=HOSTILE)
    return sq.Scenario(settings, [job], {HOSTILE: 1})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("decoder", "latency", "readout", "pressure"),
    [
        (56, 22, 0, "decoder"),
        (55, 22.5, 0, "mixed"),
        (44, 28, 0, "link"),
        (20, 10, 60, "controller"),
    ],
)
def test_pressure_is_mixed_within_ten_points(decoder, latency, readout, pressure):
    times = {
        "decoder": f"{decoder} ns",
        "link": sq.Link(f"{latency} ns"),
        "readout": f"{readout} ns",
    }
    scenario = design(**times, apply=0, syndrome_bytes=0, feedback_bytes=0)
    assert sq.simulate(scenario, "explicit").pressure == pressure


@pytest.mark.parametrize(
    ("qec", "keeps_up", "paced_by", "bottleneck"),
    [
        ({"decoder": "0.5 us", "max_outstanding": 16}, True, "cycle", "qpu"),
        ({"max_outstanding": 16}, False, "decoder", "decoder"),
        ({}, False, "round trip", "decoder"),
    ],
)
def test_what_limits_the_rounds(qec, keeps_up, paced_by, bottleneck):
    result = sq.simulate(design(**qec), "explicit")
    assert (result.keeps_up, result.paced_by, result.bottleneck) == (keeps_up, paced_by, bottleneck)


def test_tables_are_in_seconds():
    result = sq.simulate(design(), "explicit")
    assert result.stages.loc["decode", ["count", "service"]].tolist() == [50, 1e-4]
    assert result.resources.loc["decoder", "utilisation"] == pytest.approx(1e-4 / result.makespan)
    assert result.jobs.loc[HOSTILE, "completion"] == result.makespan
    assert result.payload == {"syndrome_bytes": 50, "feedback_bytes": 100, "sent_bytes": 0}
    assert result.effects.empty and result.reaction is None


def test_users_text_stays_text():
    result = sq.simulate(design(), "explicit")
    trace = sq.trace(design(), 0, "20 us", mode="explicit")
    assert HOSTILE in result.report(details=True)
    assert "<b>" not in result._repr_html_() + trace._repr_html_()
    for ax in (sq.plot.utilisation(result), sq.plot.timeline(trace)):
        # As a formula, the name would fail to parse.
        ax.figure.canvas.draw()
        assert any("frac" in label.get_text() for label in ax.get_yticklabels())


@pytest.mark.filterwarnings("ignore:the run is too short")
def test_a_saved_result_opens_whole(tmp_path):
    result = sq.simulate(design(effects="stress"), "explicit", reaction=True)
    result.save(tmp_path / "result.json")
    assert sq.Result.from_file(tmp_path / "result.json").to_dict() == result.to_dict()
    for text in ("[1]", "{}", '{"format": 2}', "{"):
        (tmp_path / "other.json").write_text(text)
        with pytest.raises(sq.InputError, match=r"other\.json"):
            sq.Result.from_file(tmp_path / "other.json")


def test_a_trace_deep_inside_a_contracted_run():
    scenario = design(decoder="0.5 us", max_outstanding=2, link=sq.Link("10 ns"))
    scenario = scenario.replace({"jobs.0.stages.1.rounds": 10**12})
    cycles = sq.trace(scenario, "500000 s", "3 us").table.query("stage == 'cycle'")
    # It keeps up, so round k's cycle starts at 5 + k us.
    assert cycles["round"].tolist() == [5 * 10**11 - 5 + k for k in range(3)]
    assert cycles["start_ticks"].tolist() == [5 * 10**17 + k * 10**6 for k in range(3)]


def test_no_lane_of_a_trace_is_held_twice(tmp_path):
    scenario = design(decoder="2.5 us", max_outstanding=16).replace({"resources.decoder": 3})
    trace = sq.trace(scenario, "10 us", "30 us", mode="explicit")
    assert set(trace.table.query("resource == 'decoder'")["lane"]) == {0, 1, 2}
    trace.save(tmp_path / "trace.json")
    events = pd.DataFrame(json.loads((tmp_path / "trace.json").read_text())["traceEvents"])
    slices = events.query("ph == 'X'")
    assert len(slices) == len(trace.table)
    assert set(slices["tid"]) == set(events.query("name == 'thread_name'")["tid"])
    for _, lane in slices.groupby("tid"):
        assert (
            lane["ts"].to_numpy()[1:] >= (lane["ts"] + lane["dur"]).round(3).to_numpy()[:-1]
        ).all()


def test_pictures_draw_the_numbers_on_the_given_axes():
    scenario = design()
    result, (_, axes) = sq.simulate(scenario, "explicit"), plt.subplots(5)
    assert sq.plot.stages(result, ax=axes[0]) is axes[0] and "µs" in axes[0].get_xlabel()
    assert axes[0].patches[2].get_width() == pytest.approx(2)

    backlog = sq.backlog(scenario, points=50, mode="explicit")
    assert sq.plot.backlog(backlog, ax=axes[1]).lines[0].get_ydata().max() == 2

    table = sq.sweep(scenario, {"qec.decoder": [1e-6, 9e-5], "qec.distance": [3, 5, 7]}, "explicit")
    shades = sq.plot.heatmap(table, "qec.decoder", "qec.distance", ax=axes[2])
    assert shades.images[0].get_array().T.ravel().tolist() == table["makespan"].tolist()
    assert [label.get_text() for label in shades.get_xticklabels()] == ["1 µs", "90 µs"]
    classes = sq.plot.heatmap(table, "qec.decoder", "qec.distance", "pressure", ax=axes[3])
    assert [text.get_text() for text in classes.get_legend().get_texts()] == ["decoder", "link"]
    with pytest.raises(sq.InputError, match="several rows"):
        sq.plot.heatmap(table, "qec.decoder", "status")

    slopes = pd.DataFrame({"elasticity": [0.1, -0.7, 0.3]}, ["a", "b", "c"])
    assert [bar.get_width() for bar in sq.plot.tornado(slopes, ax=axes[4]).patches] == [
        -0.7,
        0.3,
        0.1,
    ]
