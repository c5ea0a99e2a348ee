"""Orders of service against closed forms, the rule itself, and the other engine."""

import numpy as np
import pytest

import sqec_jax as sq

pytestmark = pytest.mark.filterwarnings(
    "ignore:this design (will|may) fall behind", "ignore:the run is too short"
)
US = 10**6
ONLY_DECODING = {
    **{"distance": 7, "cycle": "1 us", "readout": 0, "apply": 0, "max_outstanding": "unbounded"},
    **{"transfer": "pipelined", "link": {"latency": 0}, "syndrome_bytes": 0, "feedback_bytes": 0},
}


def machine(jobs, lanes=1, **qec):
    return sq.Scenario(ONLY_DECODING | qec, jobs, {"decoder": lanes, "qpu": 4})


def ends(scenario, mode="explicit"):
    return [ticks / US for ticks in sq.simulate(scenario, mode).exact["job_completion"]]


def rounds(count, arrival=0, **qec):
    return sq.Job([sq.Protected(rounds=count, **qec)], arrival=f"{arrival} us")


def test_oldest_serves_the_least_round_number_of_any_job():
    jobs = [rounds(6), rounds(2, arrival=7)]
    assert ends(machine(jobs, decoder="10 us")) == [1 + 60, 1 + 80]
    # The lane takes rounds 0, 0, 1 and 1 of the two jobs, and then the first job's other four.
    assert ends(machine(jobs, decoder="10 us", scheduling="oldest")) == [1 + 80, 1 + 40]


def test_a_step_has_its_own_order():
    def with_step(order):
        step = sq.Step("strong", "10 us", "gpu", scheduling=order)
        return machine([rounds(6), rounds(2, 7)], decoder=0, scheduling="oldest", then=[step])

    assert ends(with_step("arrival")) == [61, 81] and ends(with_step("oldest")) == [81, 41]


def test_gates_serves_the_rounds_up_to_the_next_gate():
    def gate_opens(order):
        gated = rounds(3, 4, gate_every=2, decoder="0.25 us")
        scenario = machine([rounds(4), gated], decoder="10 us", scheduling=order)
        table = sq.trace(scenario, 0, "100 us", mode="explicit").table
        decodes = table[(table["stage"] == "decode") & (table["job"] == "job-1")]
        return decodes[decodes["round"] == 1]["end"].item() * 1e6

    # Its rounds 0 and 1 come after four, two or one of the other job's decodes.
    assert gate_opens("arrival") == pytest.approx(1 + 40 + 0.5)
    assert gate_opens("oldest") == pytest.approx(1 + 20 + 0.5)
    assert gate_opens("gates") == pytest.approx(1 + 10 + 0.5)


def gate_wait(program, **qec):
    jobs = [sq.Job([sq.Protected(program=program)])]
    return sq.simulate(machine(jobs, **qec), "explicit").exact["program"]["cycles_waited"]


@pytest.mark.parametrize("bystanders", [3, 10])
def test_gates_passes_the_windows_of_bystanders(bystanders):
    builder = sq.ProgramBuilder()
    builder.discard(*(others := [(9, n) for n in range(bystanders)]), ended=builder.idle(*others))
    builder.idle((0, 0), cycles=1)
    merge = builder.merge((0, 0), (0, 1))
    builder.discard((0, 0), (0, 1))
    with builder.conditional(merge):
        builder.idle((5, 5), cycles=1)
    qec = {"decoder": "10 us", "windowing": "sliding"}
    # From cycle 7 the lane has a window for each bystander. At 8 come the merge's two, and the
    # idle window that one of them needs.
    assert gate_wait(builder.build(), **qec) == 7 + 10 * (bystanders + 3) - 8
    assert gate_wait(builder.build(), **qec, scheduling="gates") == 7 + 10 * (1 + 3) - 8


def test_a_queued_window_becomes_urgent_when_a_gate_comes_to_need_it():
    builder = sq.ProgramBuilder()
    builder.discard(*(others := [(0, n) for n in range(5)]), ended=builder.idle(*others))
    builder.idle((9, 0), cycles=14)
    builder.idle((9, 0), cycles=7)
    merge = builder.merge((9, 0), (9, 1))
    builder.discard((9, 0), (9, 1))
    with builder.conditional(merge):
        builder.idle((5, 5), cycles=1)
    # The data patch's first window is queued at 14, and the merge starts at 21. At 27 the lane has
    # done two bystanders, and turns to three idle windows and the merge's two.
    qec = {"decoder": "10 us", "windowing": "sliding", "scheduling": "gates"}
    assert gate_wait(builder.build(), **qec) == 27 + 50 - 28


@pytest.mark.parametrize("mode", ["explicit", "scan"])
def test_priority_passes_waiting_classical_work_but_interrupts_none(mode):
    jobs = [sq.Job([sq.Classical("decoder", "10 us")], count=3), rounds(2)]
    assert ends(machine(jobs, decoder="2 us"), mode) == [10, 20, 30, 34]
    assert ends(machine(jobs, decoder="2 us", priority=True), mode) == [10, 24, 34, 14]


def test_priority_wins_a_tie_and_passes_a_send():
    jobs = [sq.Job([sq.Classical("decoder", "10 us")], arrival="1 us"), rounds(1)]
    assert ends(machine(jobs, decoder="2 us")) == [11, 13]
    assert ends(machine(jobs, decoder="2 us", priority=True)) == [13, 3]
    link = {"latency": 0, "bandwidth": "1 MB/s"}
    jobs = [sq.Job([sq.Send(10)], count=2), rounds(1)]
    assert ends(machine(jobs, decoder="2 us", link=link)) == [10, 20, 22]
    assert ends(machine(jobs, decoder="2 us", link=link, priority=True)) == [10, 20, 12]


def test_priority_contracts_a_long_interval_that_starves_classical_work():
    jobs = [rounds(10**10), sq.Job([sq.Classical("decoder", "5 us")], arrival="20 us")]
    result = sq.simulate(machine(jobs, decoder="1 us", priority=True))
    assert result.exact["job_completion"] == [(10**10 + 1) * US, (10**10 + 6) * US]
    assert result.ledger["rounds_run"].sum() < 10_000


@pytest.mark.parametrize("transfer", ["endpoint", "pipelined"])
def test_decodes_that_come_in_order_are_served_as_before(transfer):
    times = sq.Distribution(edges=["0.2 us", "1 us", "6 us"], counts=[9, 1])
    work = sq.Job([sq.Classical("decoder", "3 us"), sq.Classical("cpu", "7 us")] * 9)
    qec = {"decoder": times, "transfer": transfer, "link": {"latency": "0.1 us"}}
    plain, *others = (
        sq.simulate(machine([rounds(200), work], **qec, scheduling=order), "explicit").exact
        for order in ("arrival", "oldest", "gates")
    )
    assert others == [plain, plain] and plain["stages"]["decode"]["wait"] > 0


@pytest.mark.parametrize("seed", range(4))
def test_no_lane_idles_and_no_older_decode_waits(seed):
    times = sq.Distribution(edges=["1 us", "9 us", "40 us"], counts=[4, 1])
    qec = {"decoder": times, "windowing": "parallel", "commit": 2, "buffer": 1, "patches": 3}
    scenario = machine([rounds(90), rounds(60, 20)], 6, scheduling="oldest", **qec)
    table = sq.trace(scenario.replace({"seed": seed}), 0, "1 s", mode="explicit").table
    decodes = table[table["stage"] == "decode"]
    ready, start, end, number = (decodes[n].to_numpy() for n in ("ready", "start", "end", "round"))
    now = np.concatenate([ready, end])[:, None]
    waiting, busy = ((ready <= now) & (start > now)), ((start <= now) & (end > now)).sum(1)
    assert busy.max() == 6 and (busy[waiting.any(1)] == 6).all()
    passed = (ready <= start[:, None]) & (start > start[:, None])
    assert not (passed & (number < number[:, None])).any()
    assert (passed & (ready < ready[:, None])).any()


def test_the_engines_trace_a_queue_alike():
    jobs = [sq.Job([sq.Classical("decoder", "10 us")], count=3), rounds(9), rounds(5, 4)]
    scenario = machine(jobs, decoder="2 us", priority=True, scheduling="oldest")
    for length in ("25 us", "1 ms"):
        trace = sq.trace(scenario, "5 us", length).table
        assert trace.equals(sq.trace(scenario, "5 us", length, mode="explicit").table)
    assert (trace["stage"] == "classical").sum() == 3
    assert sq.backlog(scenario).equals(sq.backlog(scenario, mode="explicit"))


@pytest.mark.parametrize("order", ["arrival", "oldest"])
def test_a_chain_of_windows_that_other_work_holds_up_does_not_keep_up(order):
    # The two lanes are 91% busy, but the other job's bursts take both of them.
    sliding = rounds(7000, windowing="sliding", decoder="6.8 us")
    other = rounds(
        7000, 2000 * (order == "oldest"), windowing="parallel", decoder="2 us", patches=6
    )
    scenario = machine([sliding, other], 2, decoder=0, scheduling=order)
    result = sq.simulate(scenario, "explicit")
    assert result.exact["job_completion"][0] / US > 7700 and not result.keeps_up
    assert not sq.simulate(scenario, "fluid").keeps_up
    ample = scenario.replace({"resources.decoder": 13})
    assert sq.simulate(ample, "explicit").keeps_up and sq.simulate(ample, "fluid").keeps_up


def test_certified_names_the_order_as_its_obstacle():
    scenario = machine([rounds(10**6)], decoder="0.5 us", scheduling="oldest")
    with pytest.raises(sq.CertificateError, match="out of their order of arrival"):
        sq.simulate(scenario, "certified")


def test_keys_that_change_nothing_or_are_left_out_say_so():
    with pytest.warns(sq.SqecWarning, match="qec.priority has no effect"):
        sq.simulate(machine([rounds(2)], decoder=0, priority=True), "explicit")
    scenario = machine([rounds(20)], decoder="0.5 us", scheduling="gates")
    assert any('acts as "oldest"' in note for note in sq.simulate(scenario, "explicit").notes)
    assert any(
        "scheduling and priority are left" in n for n in sq.simulate(scenario, "fluid").notes
    )
    with pytest.warns(sq.SqecWarning, match="mode fluid leaves out scheduling"):
        sq.sweep(scenario, {"qec.scheduling": ["arrival", "oldest"]}, "fluid")


def test_a_sweep_varies_the_order_and_the_priority():
    jobs = [rounds(6), rounds(2, 7), sq.Job([sq.Classical("decoder", "5 us")], arrival="2 us")]
    scenario = machine(jobs, decoder="10 us")
    grid = {"qec.scheduling": ["arrival", "oldest"], "qec.priority": [False, True]}
    table = sq.sweep(scenario, grid, "explicit")
    alone = [
        sq.simulate(scenario.replace(row), "explicit") for row in table[[*grid]].to_dict("records")
    ]
    assert table["backlog_area"].tolist() == pytest.approx(
        [one.to_dict()["backlog_area"] for one in alone]
    )
    assert table["backlog_area"].nunique() > 1


@pytest.mark.parametrize(
    ("key", "value", "fix"),
    [
        ("qec.scheduling", "fifo", "choose from arrival, oldest, gates"),
        ("qec.scheduling", "gate", "did you mean 'gates'"),
        ("qec.priority", "yes", "write true or false"),
        ("qec.then", [{"name": "a", "decoder": 0, "scheduling": 1}], "then.0.scheduling"),
    ],
)
def test_bad_values_name_the_key_and_the_fix(key, value, fix):
    with pytest.raises(sq.InputError, match=key) as raised:
        machine([rounds(2)], decoder=0).replace({key: value})
    assert fix in str(raised.value)


def test_work_that_gates_puts_off_past_the_last_cycle_does_not_keep_up():
    builder, data = sq.ProgramBuilder(), (0, 0)
    for column in range(900):
        builder.discard((5, column), ended=builder.idle((5, column), cycles=0))
    quiet = builder.idle(data, cycles=3000)
    builder.idle(*[(9, column) for column in range(20)], cycles=500, ended=quiet)
    for _ in range(12):
        builder.t_gate(data, (0, 1))
    jobs = [sq.Job([sq.Protected(program=builder.build())])]
    scenario = machine(jobs, decoder="1.4 us", windowing="aligned", scheduling="gates")
    result = sq.simulate(scenario, "explicit")
    # The mean load is low, and the gates are quick. But the last 500 cycles have a load of 2.
    assert result.resources.loc["decoder", "utilisation"] < 0.6
    assert result.makespan * 1e6 > result.program["cycles"] + 500 and not result.keeps_up
    assert sq.simulate(scenario.replace({"resources.decoder": 3}), "explicit").keeps_up
