"""Decode times from files of samples and from histograms."""

from fractions import Fraction

import numpy as np
import pytest

import sqec_jax as sq
from sqec_jax.base.limits import MAX_BINS

SAMPLES = sq.Distribution(samples=["1.5 us", "2 us"], counts=[2, 1])
HISTOGRAM = sq.Distribution(edges=["1 us", "2 us", "3 us"], counts=[3, 1])
IDLE = """[qec]
distance = 3
cycle = "1 ms"
placement = "controller"
readout = "0 s"
apply = "0 s"
decoder = {decoder}
[[jobs]]
stages = [{{ rounds = {rounds} }}]
"""


def bins_of(distribution):
    *columns, denominator = distribution._bins
    rows = zip(*columns, strict=True)
    return [(Fraction(low, denominator), Fraction(high, denominator), n) for low, high, n in rows]


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("1.5\n2\n1.5\n", {"unit": "us"}, SAMPLES),
        ("# one run\n1.5e-06\n2e-06\n1.5e-06\n", {"unit": "seconds"}, SAMPLES),
        ("1.5 us\n2000 ns\n1.5 µs\n", {}, SAMPLES),
        ("1.5, 2, 1.5", {"unit": "us"}, SAMPLES),
        ("[\n 1.5,\n 2,\n 1.5\n]", {"unit": "us"}, SAMPLES),
        ("1,5\n2\n1,5\n", {"unit": "us", "decimal": ","}, SAMPLES),
        ("# latency_ns\n1500\n2000\n1500\n", {}, SAMPLES),
        (",shot,Decode time (µs)\n0,0,1.5\n1,1,2\n2,2,1.5\n", {}, SAMPLES),
        ("us_per_shot\n1.5\n2\n1.5\n", {}, SAMPLES),
        ("d,a_us,b_us\n3,9,1.5\n3,9,2\n3,9,1.5\n", {"column": "b_us"}, SAMPLES),
        ("latency;count\n1,5;2\n2;1\n", {"unit": "us"}, SAMPLES),
        ("low_us,high_us,count\n2,3,1\n1,2,3\n", {}, HISTOGRAM),
        ("edge_us,count\n1,3\n2,1\n3,\n", {}, HISTOGRAM),
        ("bin_start_us count\n1 3\n2 1\n", {}, HISTOGRAM),
        ('time_us,count\n"(1.0, 2.0]",3\n"(2.0, 3.0]",1\n', {}, HISTOGRAM),
        ("time_us,count\n1-2,3\n2-3,1\n", {}, HISTOGRAM),
    ],
)
def test_files_as_people_save_them(write, text, keys, expected):
    assert bins_of(sq.Distribution(file=write(text, "t.csv"), **keys)) == bins_of(expected)


def test_times_with_negative_exponents_are_no_ranges(write):
    read = sq.Distribution(file=write("seconds,count\n1.5e-6,2\n2.e-6,1\n", "t.csv"))
    assert bins_of(read) == bins_of(SAMPLES)


def test_shares_and_gaps(write):
    read = sq.Distribution(file=write("from_us,to_us,probability\n1,2,0.75\n5,6,0.25\n", "t.csv"))
    assert [str(edge) for edge in read.edges] == ["1 us", "2 us", "5 us", "6 us"]
    assert read.counts[0] == 3 * read.counts[2] and read.counts[1] == 0


def test_many_samples_are_rounded_and_say_so(tmp_path):
    times = np.random.default_rng(0).lognormal(size=MAX_BINS + 100)
    np.save(tmp_path / "t.npy", times)
    read = sq.Distribution(file=tmp_path / "t.npy", unit="us")
    drawn_from = np.repeat([float(time) * 1e6 for time in read.samples], read.counts)
    assert drawn_from == pytest.approx(np.sort(times), rel=5e-4)
    assert read.source == "t.npy, rounded to 4 significant digits"


def test_a_micro_blossom_histogram_comes_back_from_an_idle_pipeline(write, tmp_path):
    counts = {500: 700, 520: 200, 530: 50, 700: 35, 760: 10, 761: 4, 900: 1}
    bins = "".join(f"[{index}]{count}" for index, count in counts.items())
    file = write(f"<lower>1.000e-09<upper>1.000e+00<N>2000{bins}[underflow]0[overflow]0\n", "h.txt")
    scenario = sq.load(write(IDLE.format(decoder='{ file = "h.txt" }', rounds=60_000)))
    result = sq.simulate(scenario, "explicit", reaction=True)

    def seconds(index):
        return 1e-9 * 1e9 ** (index / 2000)

    mean = sum(count * seconds(index + 0.5) for index, count in counts.items()) / 1000
    assert result.reaction["mean"] == pytest.approx(mean, rel=0.02)
    assert result.reaction["p99"] == pytest.approx(seconds(760.5), rel=0.02)
    assert "Each round's decode time is an independent draw from h.txt." in result.notes
    scenario.save(tmp_path / "saved.toml")
    file.unlink()
    assert sq.load(tmp_path / "saved.toml") == scenario


def test_a_decoder_may_be_the_files_name_and_another_file_replaces_it(write):
    write("time_us\n1.5\n2\n1.5\n", "1st.csv")
    scenario = sq.load(write(IDLE.format(decoder='"1st.csv"', rounds=1)))
    assert bins_of(scenario.qec.decoder) == bins_of(SAMPLES)
    other = str(write("edge,count\n1,3\n2,1\n", "other.csv"))
    for key in ("qec.decoder", "qec.decoder.file"):
        changed = scenario.replace({key: other, "qec.decoder.unit": "us"})
        assert bins_of(changed.qec.decoder) == bins_of(HISTOGRAM)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("1.5\n2\n", {}, "line 1: '1.5' has no unit"),
        ("latency\n1e-6\n", {}, "line 2: '1e-6' has no unit"),
        ("time_ns\n1\n", {"unit": "us"}, "'time_ns' is not in us"),
        ("time_us\n1\n-2\n", {}, "line 3: .*is negative"),
        ("time_us\n1\nnan\n", {}, "line 3: has no time"),
        ("1,5\n2,5\n", {"unit": "us"}, "line 1: '1,5' could be several columns"),
        ("1,5\n", {"unit": "us"}, "line 1: '1,5' could be several columns"),
        ("time_us,hits\n1,5\n", {}, "cannot tell what the columns"),
        ("time_us,cumulative_count\n1,5\n", {}, "cannot tell what the columns"),
        ("time_us,count\n1,-5\n", {}, "line 2: '-5' is not a count"),
        ("time_us,count\n1,5\n2,3\n3\n", {}, "line 4: does not have the header's 2 cells"),
        ("low_us,high_us,count\n1,3,1\n2,4,1\n", {}, "line 3: the bin from 2 us overlaps"),
        ("low_us,count\n1,1\n2,1\n4,1\n", {}, "line 4: the last bin has no end"),
        ("time_us\n1\n", {"column": "t"}, "needs a header with the column t"),
        ("", {}, "is empty"),
        ("<lower>1e-9<upper>1<N>20[3]5", {}, "is not one whole Micro Blossom histogram"),
        ("<lower>1e-9<upper>1<N>20[3]5[underflow]0[overflow]2", {}, "2 times above <upper>"),
        ("<lower>1e-9<upper>1<N>20[20]5[underflow]0[overflow]0", {}, "past the last"),
    ],
)
def test_a_doubtful_file_is_refused(write, text, keys, message):
    with pytest.raises(sq.InputError, match=rf"t\.csv: .*{message}"):
        sq.Distribution(file=write(text, "t.csv"), **keys)


def test_keys_that_do_not_go_together_are_refused(write):
    with pytest.raises(sq.InputError, match="unit: says how to read a file"):
        sq.Distribution(samples=[1], unit="us")
    with pytest.raises(sq.InputError, match="file: stands in for samples"):
        sq.Distribution(samples=[1], file=write("time_us\n1\n", "t.csv"))
    with pytest.raises(sq.InputError, match="holds no decode time"):
        sq.Distribution(file=write("time_us,count\n1,0\n", "t.csv"))
