"""Users' interval lists."""

import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.importers.intervals import read_intervals

QEC = '[qec]\ndistance = 3\ncycle = "1 us"\ndecoder = "2 us"\n'
LIST = """job,arrival,resource,duration,protected,rounds,distance,note
a,0 s,cpu,20 us,,,,prepare
b,1.5 us,,,30 us,,,
a,,,,,10,5,"deep, and short"
"""
JOBS = (
    sq.Job([sq.Classical("cpu", "20 us"), sq.Protected(rounds=10, distance=5)], "a"),
    sq.Job([sq.Protected("30 us")], "b", "1.5 us"),
)


def scenario_naming(write, table):
    write(table, "intervals.csv")
    return write(f'{QEC}[workload]\nfile = "intervals.csv"\n')


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (LIST, "utf-8"),
        (LIST.replace("\n", "\r\n").replace("us", "µs"), "utf-16"),
        (
            "My jobs\n\nJob;Arrival (µs);Resource;Duration [µs];Rounds;d\n"
            "a;0;cpu;20;;5\nb;1,5;qpu;30;NA;\n;;;;;\na;0;;;10,0;5\n",
            "utf-8-sig",
        ),
    ],
)
def test_a_file_gives_its_jobs(write, text, encoding):
    assert read_intervals(write(text, "list.csv", encoding)) == JOBS


def test_a_dataframe_takes_seconds_timedeltas_and_gaps(tmp_path):
    frame = pd.DataFrame(
        [
            {"job": "a", "resource": "cpu", "duration": 20e-6},
            {"job": "b", "arrival": pd.Timedelta(1500, "ns"), "protected_us": 30},
            {"job": "a", "rounds": 10, "distance": 5},
        ]
    )
    assert read_intervals(frame) == read_intervals(frame.set_index("job")) == JOBS
    frame.drop(columns=["arrival", "duration"])[1:].to_csv(tmp_path / "with_index.csv")
    assert read_intervals(tmp_path / "with_index.csv")[0].stages == JOBS[1].stages


def test_without_names_arrivals_make_a_job_of_each_row(write):
    (one,) = read_intervals(write("duration_ms\n1\n2\n", "list.csv"))
    assert one.stages == (sq.Protected("1 ms"), sq.Protected("2 ms"))
    two = read_intervals(write("arrival_s,rounds,count\n1,5,\n1,6,3\n", "list.csv"))
    assert [(job.stages[0].rounds, job.count) for job in two] == [(5, 1), (6, 3)]


def test_any_qec_key_is_a_column(write, tmp_path):
    path = write(
        "rounds,qec.decoder,cycle_ns,error_rate,max_outstanding,windowing,effects,cold_start,link\n"
        '1,mine.toml#x,400,1e-4,unbounded,none,thermal; os-noise,TRUE,"{ latency = ""2 us"" }"\n'
        "2,3 us,,,4,,none,5 ms,coax\n",
        "list.csv",
    )
    first = {"decoder": f"{tmp_path / 'mine.toml'}#x", "cycle": "400 ns", "error_rate": 1e-4}
    first |= {
        "max_outstanding": "unbounded",
        "windowing": "none",
        "effects": ["thermal", "os-noise"],
    }
    second = {
        "decoder": "3 us",
        "max_outstanding": 4,
        "effects": [],
        "cold_start": "5 ms",
        "link": "coax",
    }
    assert read_intervals(path)[0].stages == (
        sq.Protected(rounds=1, cold_start=True, link={"latency": "2 us"}, **first),
        sq.Protected(rounds=2, **second),
    )


def test_priority_and_scheduling_are_columns(write):
    path = write("rounds,priority,scheduling\n1,true,oldest\n2,FALSE,gates\n3,,\n", "list.csv")
    assert read_intervals(path)[0].stages == (
        sq.Protected(rounds=1, priority=True, scheduling="oldest"),
        sq.Protected(rounds=2, priority=False, scheduling="gates"),
        sq.Protected(rounds=3),
    )


def test_a_row_of_totals_is_not_run_silently(write):
    path = write("job,rounds\na,10\nb,5\nTotal,15\n", "list.csv")
    with pytest.warns(sq.SqecWarning, match="'Total' runs as a job; delete it"):
        assert len(read_intervals(path)) == 3


def test_sends_and_large_counts_stay_exact(write):
    (job,) = read_intervals(write(f"send,path,rounds\n4 kB,control,\n,,{2**55 + 1}\n", "a.csv"))
    assert job.stages == (sq.Send("4 kB", "control"), sq.Protected(rounds=2**55 + 1))


def test_a_scenario_names_a_list_and_saves_it_whole(write, tmp_path):
    scenario = sq.load(scenario_naming(write, LIST))
    assert scenario == sq.Scenario(qec=scenario.qec, jobs=JOBS)
    assert sq.load(write(f'workload = "intervals.csv"\n{QEC}')) == scenario
    scenario.save(tmp_path / "saved.toml")
    (tmp_path / "intervals.csv").unlink()
    assert sq.load(tmp_path / "saved.toml") == scenario


def test_lists_can_be_swept(write):
    scenario = sq.load(scenario_naming(write, LIST))
    files = [str(write(f"rounds\n{rounds}\n", f"{rounds}.csv")) for rounds in (4, 9)]
    assert sq.sweep(scenario, {"workload.file": files}, "explicit")["rounds"].tolist() == [4, 9]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("job,protected\na,1 ms\na,5\n", "line 3, column 'protected': '5' has no unit"),
        ("job,protected\na,-1 ms\n", "line 2, column 'protected': .* is negative"),
        ("job,duration\na,0 s\n", "line 2, column 'duration': is zero"),
        ("job,rounds\na,2.5\n", "line 2, column 'rounds': 2.5 is not a whole number"),
        ("job,rounds\na,many\n", "line 2, column 'rounds': 'many' is not a number"),
        ("job,rounds\na,1\n,2\n", "line 3, column 'job': is empty"),
        ("job,rounds\na,1\nb,\n", "line 3: says no work"),
        ("job,rounds\na,1\nb,2\nc\n", "line 4: does not have the header's 2 cells"),
        ("rounds,protected\n1,1 ms\n", "line 2: has both protected and rounds"),
        ("job,arrival_s,rounds\na,1,1\na,2,1\n", "line 3, column 'arrival': is 2 s, and an earl"),
        ("resource,duration\n,1 ms\n", "line 2, column 'resource': is empty"),
        ("resource,rounds\ncpu,1\n", "line 2, column 'resource': .*use a placement column"),
        ("rounds,distnce\n1,3\n", "unknown column 'distnce'; did you mean 'distance'"),
        ("rounds,d,distance\n1,3,3\n", "columns 'd' and 'distance' mean the same"),
        ("rounds,link\n1,{ latency\n", "line 2, column 'link': cannot read"),
        ("job;rounds\na;1.000\n", "line 2, column 'rounds': '1.000' could be"),
        ("job,rounds\n", "has a header and no rows"),
        ("job,length\na,1\n", "needs a header with a protected, rounds or duration column"),
        # These show only beside the scenario's resources and settings.
        ("resource,duration\ncpu,1 s\ngpuu,1 s\n", "line 3, column 'resource': unknown resource"),
        ("rounds,code,d\n1,color,3\n1,color,4\n", "line 3, column 'distance': a color code"),
        ("rounds,decoder\n1,mwpn\n", "line 2, column 'decoder': unknown decoder"),
    ],
)
def test_a_bad_row_is_refused_by_line_and_name(write, table, message):
    with pytest.raises(sq.InputError, match=rf"design\.toml: .*intervals\.csv: .*{message}"):
        sq.load(scenario_naming(write, table))


def test_a_dataframes_bad_row_is_refused_by_position():
    with pytest.raises(sq.InputError, match=r"^row 2, column 'rounds': is 0"):
        read_intervals(pd.DataFrame({"rounds": [1, 0]}))
    jobs = read_intervals(pd.DataFrame({"rounds": [1, 1], "placement": ["cpu", "asic"]}))
    with pytest.raises(sq.InputError, match=r"^row 2, column 'placement': unknown resource"):
        sq.Scenario(qec={"distance": 3, "cycle": 1e-6, "decoder": 1e-6}, jobs=jobs)
