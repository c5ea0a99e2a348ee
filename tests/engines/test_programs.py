"""Programs against closed forms, a critical path of their own, and the other engine."""

import random

import jax
import numpy as np
import pytest
import random_programs

import sqec_jax as sq
from experiments.swiper_programs import distillation, regular_t
from sqec_jax.plan.build import build

pytestmark = pytest.mark.filterwarnings("ignore:this design (will|may) fall behind")

US = 10**6
INSTANT = {"readout": 0, "apply": 0, "link": {"latency": 0, "bandwidth": "1e9 GB/s"}}


def scenario_of(stage, lanes=1000, **qec):
    settings = {"distance": 7, "cycle": "1 us", "decoder": "14 us", "windowing": "sliding"}
    settings |= {"max_outstanding": "unbounded", "transfer": "pipelined", **INSTANT, **qec}
    stage = sq.Protected(program=stage) if isinstance(stage, sq.Program) else stage
    return sq.Scenario(settings, [sq.Job([stage])], {"decoder": lanes})


def run(stage, lanes=1000, **qec):
    return sq.simulate(scenario_of(stage, lanes, **qec), "explicit")


@pytest.mark.filterwarnings("ignore:the run is too short")
@pytest.mark.parametrize("windowing", ["none", "sliding", "parallel"])
@pytest.mark.parametrize("rounds", [1, 7, 14, 15, 43, 100])
def test_patches_that_only_idle_are_an_interval(windowing, rounds):
    builder = sq.ProgramBuilder()
    builder.idle((0, 0), (0, 1), (5, 5), cycles=rounds)
    sampled = sq.Distribution(
        edges=["1 us", "3 us", "9 us"], counts=[3, 1], per="round", distance=7
    )
    qec = {"windowing": windowing, "decoder": sampled, "readout": "0.1 us", "link": "nvqlink"}
    program = run(builder.build(), 2, **qec)
    interval = run(sq.Protected(rounds=rounds, patches=3), 2, **qec)
    assert program.exact == interval.exact | {"program": program.exact["program"]}
    assert program.reaction == interval.reaction
    assert program.backlog == interval.backlog and program.program["stretch"] == 1


def critical_path(program, needed):
    free, ends, lengths = {}, [], program.cycles(7)
    for index in range(len(program)):
        patches, decoded, ended = (
            lists.values[lists.starts[index] : lists.starts[index + 1]].tolist()
            for lists in (program.patches, program.decoded, program.ended)
        )
        start = max([free.get(patch, 0) for patch in patches] + [ends[i] for i in decoded + ended])
        ends.append(start + lengths[index] * (needed or program.group[index] < 0))
        free |= dict.fromkeys(patches, ends[-1])
    return max(ends)


@pytest.mark.parametrize("needed", [0, 1])
def test_ideal_cycles_are_the_critical_path_and_an_instant_decoder_meets_it(needed):
    for seed in range(40):
        program = random_programs.random_program(random.Random(seed), 25)
        slow = run(program, corrections=needed, decoder="3 us").program
        instant = run(program, corrections=needed, decoder=0, windowing="none").program
        assert slow["ideal_cycles"] == critical_path(program, needed) <= slow["cycles"]
        assert instant["cycles"] == slow["ideal_cycles"] and instant["gate_wait"]["max"] == 0


def test_a_t_gate_waits_for_both_windows_of_its_merge():
    # The merge ends at 14. The magic patch decodes until 28, and then the data patch until 42.
    result = run(regular_t(1), corrections=1).program
    assert result["gate_wait"]["max"] == pytest.approx(28e-6)
    assert (result["cycles"], result["ideal_cycles"]) == (42 + 7 + 5, 14 + 7 + 5)
    # On a right guess, the data patch starts once it has its buffer, at 21.
    guessed = run(regular_t(1), corrections=1, speculation=sq.Speculation(0, 1)).program
    assert guessed["cycles"] == 21 + 14 + 7 + 5
    assert run(regular_t(1), corrections=0).program["cycles"] == 42


def test_a_gate_holds_up_only_its_own_patches():
    builder = sq.ProgramBuilder()
    builder.t_gate((0, 0), (0, 1))
    bystander = [builder.idle((9, 9)) for _ in range(8)]
    table = sq.instructions(scenario_of(builder.build()), mode="explicit")
    assert table.loc[bystander, "start"].tolist() == pytest.approx(np.arange(8) * 7e-6)
    assert table["wait"].max() == pytest.approx(28e-6)


def test_a_window_is_charged_for_its_volume():
    builder = sq.ProgramBuilder()
    builder.merge((0, 0), (0, 1))
    result = run(builder.build(), decoder=sq.Profile("linear", 1e-6, "round"))
    # Seven rounds on each patch, and the earlier window reads the other's as its buffer.
    assert result.exact["stages"]["decode"]["service"] == (14 + 7) * US


def test_regular_rounds_are_counted_in_closed_form():
    builder = sq.ProgramBuilder()
    builder.idle(*[(0, column) for column in range(3)], cycles=70)
    builder.discard((0, 0), (0, 1), ended=builder.idle((0, 0), (0, 1), cycles=0))
    builder.idle((0, 2), cycles=30)
    link = {"latency": "2 us", "bandwidth": "1 GB/s"}
    own = {"readout": "100 ns", "link": link, "syndrome_bytes": 150, "apply_on": "fpga"}
    scenario = scenario_of(builder.build(), 3, decoder="3 us", **own)
    result = sq.simulate(scenario)
    assert result.ledger["path"][0] == "events, regular"
    # Three patches take turns at one controller, and then at a link that needs 50 ns more for each.
    stages = result.exact["stages"]
    assert (stages["readout"]["count"], stages["readout"]["wait"]) == (240, 70 * 300_000)
    assert stages["syndrome"]["wait"] == 70 * 150_000
    assert result.exact == sq.simulate(scenario, "explicit").exact


def test_a_plan_does_not_grow_with_the_length_of_the_routes():
    def plan_bytes(length):
        builder, route = sq.ProgramBuilder(), [(2, column) for column in range(length)]
        for _ in range(50):
            builder.merge((1, 0), *route, (1, length - 1))
            builder.discard(*route)
        schedule = build(scenario_of(builder.build()))[0].programs.schedule
        return sum(array.nbytes for array in jax.tree.leaves(schedule))

    assert plan_bytes(200) == plan_bytes(4)


def test_the_engines_agree_on_instructions_and_traces():
    scenario = scenario_of(distillation(), 20, speculation=sq.Speculation("1 us", 0.8))
    table = sq.instructions(scenario)
    assert table.equals(sq.instructions(scenario, mode="explicit"))
    cycles = sq.simulate(scenario, "explicit").program["cycles"]
    assert table["end"].max() == pytest.approx(cycles * 1e-6)
    trace = sq.trace(scenario, "30 us", "30 us").table
    assert trace.equals(sq.trace(scenario, "30 us", "30 us", mode="explicit").table)
    assert trace["patch"].max() == 31


def test_pictures_show_the_waits():
    pytest.importorskip("matplotlib")
    table = sq.instructions(scenario_of(regular_t(3), corrections=1), mode="explicit")
    dots = sq.plot.program(table).figure.axes[1].lines[0]
    assert max(dots.get_ydata()) == pytest.approx(table["wait"].max() * 1e6)
    ax = sq.plot.space_time(table, 0, "50 us")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["(0, 0)", "(0, 1)", "(1, 0)"]
    assert ax.containers[-1][0].get_width() == pytest.approx(28)
    with pytest.raises(sq.InputError, match="start sooner"):
        sq.plot.space_time(table, "1 s", "1 us")


def test_instructions_need_a_program():
    with pytest.raises(sq.InputError, match="run no program"):
        sq.instructions(scenario_of(sq.Protected(rounds=3)))
