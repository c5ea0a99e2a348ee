"""Magic-state factories against closed forms, and wherever a key works."""

import json
import math

import pytest
from test_programs import scenario_of

import sqec_jax as sq
from experiments.swiper_programs import regular_t
from sqec_jax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:qec.corrections has no effect")
INSTANT = {"decoder": 0, "windowing": "none", "corrections": 0}


def supplied(program, factories, **qec):
    return scenario_of(program, **INSTANT | qec).replace({"factories": factories})


def run(program, factories, mode="explicit", **qec):
    return sq.simulate(supplied(program, factories, **qec), mode)


def injections(count):
    builder = sq.ProgramBuilder()
    for column in range(count):
        builder.inject((0, column))
    return builder.build()


@pytest.mark.parametrize("mode", ["explicit", "fluid"])
@pytest.mark.parametrize(("count", "states"), [(1, 1), (1, 5), (2, 5), (3, 9), (9, 9)])
def test_states_come_in_turns_from_factories_that_start_full(mode, count, states):
    program = run(injections(states), {"count": count, "cycles": 100}, mode).program
    waits = [100 * (state // count) for state in range(states)]
    assert (program["cycles"], program["ideal_cycles"]) == (max(waits) + 7, 7)
    assert program["states"] == states
    assert program["state_wait"]["mean"] * 1e6 == pytest.approx(sum(waits) / states)
    if mode == "explicit":
        assert program["state_wait"]["max"] * 1e6 == pytest.approx(max(waits))


def test_an_injection_takes_a_state_for_each_patch_and_starts_on_a_whole_cycle():
    builder = sq.ProgramBuilder()
    builder.inject((0, 0), (0, 1), (0, 2))
    builder.inject((5, 5))
    table = sq.instructions(supplied(builder.build(), {"cycles": 10.25}), mode="explicit")
    assert (table["start"] * 1e6).tolist() == pytest.approx([math.ceil(20.5), math.ceil(30.75)])


def test_the_engines_list_an_injections_wait_alike():
    scenario = supplied(injections(3), {"cycles": 10})
    table = sq.instructions(scenario)
    assert table.equals(sq.instructions(scenario, mode="explicit"))
    assert (table["wait"] * 1e6).tolist() == pytest.approx([0, 10, 20])


def test_a_factory_stores_only_one_state():
    builder = sq.ProgramBuilder()
    idle = builder.idle((9, 9), cycles=1000)
    for column in range(3):
        builder.inject((0, column), ended=idle)
    assert run(builder.build(), {"cycles": 100}).program["cycles"] == 1000 + 200 + 7


def test_an_injection_that_is_not_needed_takes_no_state_and_a_gate_wait_leaves_states_out():
    builder = sq.ProgramBuilder()
    first = builder.inject((0, 0))
    with builder.conditional(first):
        builder.inject((0, 1))
    assert run(builder.build(), {"cycles": 100}).program["states"] == 1
    needed = run(builder.build(), {"cycles": 100}, corrections=1).program
    assert (needed["states"], needed["cycles"], needed["gate_wait"]["max"]) == (2, 107, 0)


def test_ample_factories_change_nothing():
    qec = {"decoder": "5 us", "windowing": "sliding", "corrections": 0.5}
    plain = sq.simulate(scenario_of(regular_t(9), **qec), "explicit").exact
    ample = run(regular_t(9), {"count": 9, "cycles": 10**6}, **qec).exact
    assert ample["program"].pop("states") == 9
    assert ample["program"].pop("cycles_waited_for_states") == 0 and ample == plain


@pytest.mark.parametrize(
    ("cycles", "cause"), [(12, "decoders"), (19, "decoders"), (30, "factories")]
)
def test_the_report_names_the_one_that_would_stretch_the_program_more_alone(cycles, cause):
    decoding = {"decoder": "6 us", "windowing": "sliding"}
    alone = {
        "decoders": run(regular_t(40), {"cycles": cycles, "count": 40}, **decoding),
        "factories": run(regular_t(40), {"cycles": cycles}),
    }
    assert cause == max(alone, key=lambda name: alone[name].program["cycles"])
    result = run(regular_t(40), {"cycles": cycles}, **decoding)
    assert f"the {cause} stretch the program more" in result.report()
    program = result.program
    assert sum(program["added_cycles"].values()) == program["cycles"] - program["ideal_cycles"]


def test_their_qubits_are_decoded_as_patches_and_their_errors_are_the_states():
    law = {"logical_error": {"prefactor": 0.1, "threshold": 0.01}}
    bare = run(injections(2), {"count": 2, "cycles": 9}, **law)
    whole = run(injections(2), {"count": 2, "cycles": 9, "qubits": 120, "error": 1e-3}, **law)
    # 240 qubits make three patches of 98.
    assert whole.rounds - bare.rounds == 3 * 7 == whole.exact["stages"]["decode"]["count"]
    assert whole.physical_qubits - bare.physical_qubits == 240
    assert whole.expected_errors - bare.expected_errors == pytest.approx(2e-3)
    unknown = run(injections(2), {"count": 2, "cycles": 9, "qubits": 120}, **law)
    assert unknown.expected_errors == pytest.approx(5 * 7 * 0.1 * 0.1**4)
    scenario = supplied(injections(2), {"cycles": 9, "qubits": 120})
    assert len(sq.instructions(scenario, mode="explicit")) == 2


def test_the_preset_makes_two_t_states_in_six_and_a_half_periods():
    result = run(injections(5), {"preset": "ccz2t", "distances": [3, 9]})
    assert result.program["cycles"] == 4 * 3.25 * 9 + 7
    assert result.rounds == 5 * 7 + sum(
        result.program["cycles"] - math.ceil(n * 3.25 * 9) - 7 for n in range(5)
    ) + result.program["cycles"] * math.ceil((384 * 9 + 64 * 81) / 98)
    assert any("8,640 qubits" in note for note in result.notes)


def test_a_sweep_and_sizing_vary_the_count():
    scenario = supplied(injections(12), {"cycles": 14})
    table = sq.sweep(
        scenario, {"factories.count": [1, 4, 12], "factories.cycles": [7, 14]}, "explicit"
    )
    assert table["program.cycles"].tolist() == [84, 161, 21, 35, 7, 7]
    for find, stretch, least in (
        ("factories.count", 5, 4),
        ("factories", 3, 6),
        ("factories", None, 12),
    ):
        row = sq.size(scenario, find=find, stretch=stretch, mode="explicit").iloc[0]
        assert (row[find], row[f"failing.{find}"], row["status"]) == (least, least - 1, "ok")


@pytest.mark.filterwarnings("ignore:this design (will|may) fall behind")
def test_sizing_finds_a_count_below_those_that_overload_the_decoders():
    scenario = supplied(regular_t(30), {"cycles": 45, "qubits": 980}, decoder="0.1 us")
    scenario = scenario.replace({"resources.decoder": 4})
    table = sq.sweep(scenario, {"factories.count": [2, 3]}, "explicit")
    assert table["program.stretch"][0] > 2.5 > table["program.stretch"][1]
    assert sq.size(scenario, find="factories", stretch=2.5, mode="explicit")["factories"][0] == 3
    none = sq.size(scenario, find="factories", stretch=1.3, mode="explicit")["status"][0]
    assert none.startswith("none: no number of factories")


def test_files_and_the_command_line_have_the_table(tmp_path, capsys):
    scenario = supplied(injections(3), sq.Factories(count=2, cycles=50), scheduling="gates")
    scenario.save(path := tmp_path / "design.toml")
    assert sq.load(path) == scenario
    main(["run", str(path), "--set", "factories.count=1", "--mode", "explicit", "--json"])
    assert json.loads(capsys.readouterr().out)["program"]["cycles"] == 107


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"count": 2}, "factories.cycles: is missing; give the cycles"),
        ({"count": 0, "cycles": 5}, "factories.count: is 0; give 1 or more"),
        ({"cycles": 0}, "factories.cycles"),
        ({"cycles": 1e12}, "factories.cycles: one state may take at most"),
        ({"preset": "ccz2t"}, "factories.distances: is missing"),
        ({"preset": "ccz2t", "cycles": 5}, "factories.preset: does not go with cycles"),
        ({"cycles": 5, "qubits": 10**9}, "factories.count: .* past the limit"),
        (4, "factories: got 4; write a table"),
    ],
)
def test_bad_tables_name_the_key_and_the_fix(table, message):
    with pytest.raises(sq.InputError, match=message):
        run(injections(1), table)


def test_factories_with_nothing_to_supply_say_so():
    with pytest.warns(sq.SqecWarning, match="factories has no effect"):
        run(sq.Protected(rounds=3), {"cycles": 5}, corrections=0.5)
    with pytest.raises(sq.InputError, match="factories: there are none to size"):
        sq.size(scenario_of(injections(1)), find="factories")
