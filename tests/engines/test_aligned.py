"""Aligned windows against their rules, worked by hand."""

import pytest
from test_programs import run, scenario_of

import sqec_jax as sq
from experiments.swiper_programs import regular_t

pytestmark = pytest.mark.filterwarnings(
    "ignore:the run is too short", "ignore:this design (will|may) fall behind"
)
ALIGNED = {"windowing": "aligned", "decoder": "3 us", "corrections": 1}


def wait_of(program, **qec):
    return run(program, **ALIGNED | qec).exact["program"]["cycles_waited"]


def windows_of(program, patch, **qec):
    """Each decode's first round, on the patch that is so many in order of coordinates."""
    table = sq.trace(scenario_of(program, **ALIGNED | qec), 0, "1 s", mode="explicit").table
    return sorted(table[(table["stage"] == "decode") & (table["patch"] == patch)]["round"])


def t_gate_after(cycles, data=(0, 1), magic=(0, 0)):
    """On an odd patch, where `regular_t` has an even one."""
    builder = sq.ProgramBuilder()
    builder.idle(data, cycles=cycles)
    builder.t_gate(data, magic)
    return builder.build()


def test_a_gate_waits_for_its_buffer_and_at_most_one_more_decode():
    # SWIPER's waits. After a source it is a buffer and a decode; a sink before it adds its own.
    for gate_after in (t_gate_after, lambda cycles: regular_t(1, cycles)):
        assert [wait_of(gate_after(7 * k)) for k in range(1, 7)] == [10, 13, 13, 13, 10, 13]
    parallel = [wait_of(regular_t(1, 7 * k), windowing="parallel") for k in range(1, 7)]
    assert parallel == [20, 13, 13, 13, 20, 13]


def test_a_buffer_is_the_touching_region_even_if_a_merge_cuts_that_short():
    linear = sq.Profile("linear", 1e-6, "round")
    scenario = scenario_of(regular_t(1, 7 + 2), **ALIGNED | {"decoder": linear})
    table = sq.trace(scenario, 0, "1 s", mode="explicit").table
    own = table[(table["stage"] == "decode") & (table["patch"] == 0)].sort_values("round")
    # The source and the merge each read the sink's two rounds, and the merge seven after it.
    assert ((own["end"] - own["start"])[:3] * 1e6).tolist() == pytest.approx([7 + 2, 2, 2 + 7 + 7])
    assert sq.simulate(scenario, "explicit").reaction["p50"] > 0


@pytest.mark.parametrize("rounds", [1, 7, 14, 15, 36, 43, 100])
@pytest.mark.parametrize("sizes", [{}, {"commit": 3, "buffer": 5}, {"commit": 4, "buffer": 0}])
def test_without_merges_it_equals_parallel(rounds, sizes):
    builder = sq.ProgramBuilder()
    builder.idle((0, 0), (0, 1), cycles=rounds)
    times = sq.Distribution(samples=["1 us", "9 us", "2 us"], replay=True)
    for stage in (builder.build(), sq.Protected(rounds=rounds, patches=2)):
        aligned, parallel = (
            run(stage, 1, windowing=name, decoder=times, **sizes)
            for name in ("aligned", "parallel")
        )
        assert aligned.exact == parallel.exact


def test_a_sink_goes_on_through_merges_until_it_has_three_regions():
    builder = sq.ProgramBuilder()
    builder.idle((0, 0), cycles=7 + 2)
    builder.merge((0, 0), (0, 1))
    builder.idle((0, 0), cycles=7 + 7 + 21)
    # A source; a sink of 2 idle rounds, the merge and 7 more; a source; and a whole sink.
    assert windows_of(builder.build(), 0) == [0, 7, 23, 30]
    assert windows_of(builder.build(), 0, windowing="parallel") == [0, 7, 9, 16, 37]


def test_an_awaited_merge_ends_a_sink_and_a_sink_follows_it():
    builder = sq.ProgramBuilder()
    builder.idle((0, 0), cycles=7 + 2)
    merge = builder.merge((0, 0), (0, 1), cycles=14)
    builder.idle((0, 0), cycles=28)
    builder.idle((5, 5), cycles=1, decoded=merge)
    assert windows_of(builder.build(), 0) == [0, 7, 9, 16, 23, 44]


@pytest.mark.parametrize(("corrections", "wait"), [(1, 20), (0, 17)])
def test_a_gate_waits_for_earlier_instructions_back_to_a_skipped_correction(corrections, wait):
    builder, data = sq.ProgramBuilder(), (0, 1)
    builder.idle(data, cycles=14)
    with builder.conditional(builder.inject((7, 7), cycles=0)):
        builder.idle(data, cycles=0)
    merge = builder.merge(data, (0, 0))
    builder.discard((0, 0))
    builder.idle(data, cycles=1, decoded=merge)
    scenario = scenario_of(builder.build(), **ALIGNED | {"corrections": corrections})
    table = sq.instructions(scenario, mode="explicit")
    # The merge's own window takes a buffer and a decode, and the sink before it one more.
    assert table["start"].iloc[-1] * 1e6 == pytest.approx(14 + wait)


def test_fluid_follows_the_aligned_wait():
    for cycles in (7, 14, 35):
        scenario = scenario_of(regular_t(1, cycles), **ALIGNED)
        fluid, exact = (sq.simulate(scenario, mode).program for mode in ("fluid", "explicit"))
        assert fluid["cycles"] == exact["cycles"]
