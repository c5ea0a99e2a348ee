"""Printed angles, gates with many controls, and conditions, against counts made by hand."""

import math

import numpy as np
import pytest
from circuit_cases import FILES, V2, V3, alone, awaited_measurements, counts

import sqec_jax as sq
from sqec_jax.importers.circuits import steps as st
from sqec_jax.importers.circuits.angles import PrintedAngles
from sqec_jax.scenario.scenario import load_changed

qiskit = pytest.importorskip("qiskit")
from qiskit import QuantumCircuit, qasm2, qasm3  # noqa: E402
from qiskit.circuit import Parameter, library  # noqa: E402
from qiskit.circuit.classical import expr  # noqa: E402
from qiskit.quantum_info import Operator, random_statevector, random_unitary  # noqa: E402

from sqec_jax.importers.circuits.gates import Gates  # noqa: E402
from sqec_jax.importers.circuits.recognition import gate_of, multi_controlled  # noqa: E402

PRINTED = "digits that were printed"


@pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
def test_six_digits_give_the_answer_of_the_exact_angles():
    exact, printed = (FILES / f"angles-{name}.qasm" for name in ("exact", "six-digits"))
    assert sq.read_program(exact).digest == sq.read_program(printed).digest
    assert PRINTED not in " ".join(sq.read_program(exact).notes)
    result = sq.simulate(load_changed(printed, {"qec.decoder": "10 us"}), "explicit")
    assert result.program["ideal_cycles"] == 124
    assert result.makespan == pytest.approx(245e-6, abs=0.5e-6) and PRINTED in str(result)


@pytest.mark.parametrize(
    ("gates", "t_gates", "is_noted"),
    [
        *((f"rz({x}) q[0];", 1, True) for x in ("0.785398", "-0.7854", ".785", "7.853982e-01")),
        *((f"rz({x}) q[0];", 1, True) for x in ("0.7853", "5.497787", "101.316363", "785398e-6")),
        *((f"rz({x}) q[0];", 1, True) for x in ("3.141593/4", "2*0.392699", "3*0.785398")),
        *((f"rz({x}) q[0]; s q[0];", 0, True) for x in ("1.57", "3.14", "3.141592", "6.283185")),
        *((f"rz({x}) q[0];", 1, False) for x in ("0.25*pi", "pi*-0.750000", "0.7853981633974483")),
        *((f"rz({x}) q[0];", 0, False) for x in ("5.50*pi", "pi*5.50")),
        *((f"rz({x}) q[0];", 100, False) for x in ("3e-6", "0.000003", "pi/2097152", "1.57*pi")),
        *((f"rz({x}) q[0];", 100, False) for x in ("0.8", "1.6", "0.79", "3.1", "11.0", "5.5")),
        *((f"rz({x}) q[0];", 100, False) for x in ("0.785399", "0.785400", "0.7855", "0.78")),
        ("rz(0.7853981852531433) q[0];", 1, True),
        ("rz(0.7853981852531434) q[0];", 100, False),
        ("rz(pi/1099511627776) q[0]; t q[0];", 1, False),
        ("cp(1.570796) q[0], q[1];", 3, True),
        ("cp(3.141593) q[0], q[1];", 0, True),
        ("cp(4.72) q[0], q[1];", 300, False),
        ("cp(1.570800) q[0], q[1];", 300, False),
        ("gate g(a) w { rz(a/4) w; } g(3.141593) q[0];", 1, True),
        ("u3(0, 0.123456, 0.661943) q[0];", 1, True),
        ("u3(3.141593, 0.123456, 0.908855) q[0];", 1, True),
        ("u3(0, pi*0.1234567891, pi*0.1265432108) q[0];", 1, True),
        ("u3(0, 0.123456, 0.661946) q[0];", 100, False),
        ("u3(0, 0.123456, -0.123455) q[0];", 100, False),
    ],
)
def test_an_angle_is_a_multiple_if_its_printed_digits_say_so(read, gates, t_gates, is_noted):
    for header in (V2, V3):
        program = read(header + gates)
        assert (counts(program)[0], PRINTED in " ".join(program.notes)) == (t_gates, is_noted)


def test_a_qiskit_circuit_keeps_the_digits_that_it_was_given():
    loaded = qasm2.load(FILES / "angles-six-digits.qasm")
    assert counts(sq.read_program(loaded)) == (2, 1, 1)
    assert counts(sq.read_program(alone(library.CPhaseGate(3.141593)))) == (0, 3, 2)
    angles = PrintedAngles()
    for angle in np.random.default_rng(0).uniform(-7, 7, 10_000):
        assert angles.value(angle, is_computed=False) == angle


@pytest.mark.parametrize("controls", [3, 4, 8, 13])
def test_many_controls_are_a_ladder_however_they_are_written(read, controls):
    qubits = ", ".join(f"w[{at}]" for at in range(controls + 1))
    modified = f"{V3} qubit[{controls + 1}] w; ctrl({controls - 1}) @ negctrl @ x {qubits};"
    circuits = [
        alone(library.MCXGate(controls)),
        alone(library.MCXGate(controls, ctrl_state=1)),
        alone(library.ZGate().control(controls, annotated=False)),
        alone(library.MCPhaseGate(math.pi, controls)),
    ]
    programs = [read(module.dumps(circuit)) for circuit in circuits for module in (qasm2, qasm3)]
    circuits.append(alone(library.XGate().control(controls, annotated=True)))
    toffolis = 2 * controls - 3
    for program in (*programs, *map(sq.read_program, circuits), read(modified)):
        assert counts(program) == (7 * toffolis, 0, 6 * toffolis)
        assert f"has {2 * controls - 1} qubits" in program.notes[0]
        assert program.notes[-1].endswith(f"in use: {controls - 2}.")


@pytest.mark.parametrize(
    ("gates", "t_gates"),
    [
        ("c3x w[0], w[1], w[2], w[3]", 21),
        ("c4x w[0], w[1], w[2], w[3], w[4]", 35),
        ("ctrl @ ccx w[0], w[1], w[2], w[3]", 21),
        ("ctrl(3) @ y w[0], w[1], w[2], w[3]", 21),
        ("ctrl(3) @ h w[0], w[1], w[2], w[3]", 21 + 2),
        ("ctrl(3) @ U(pi, 0, pi) w[0], w[1], w[2], w[3]", 21),
        ("ctrl(3) @ pow(2) @ inv @ s w[0], w[1], w[2], w[3]", 21),
        ("ctrl(3) @ s w[0], w[1], w[2], w[3]", 4 * 7 + 3),
        ("ctrl(3) @ p(0.3) w[0], w[1], w[2], w[3]", 6 * 7 + 100),
        ("ctrl(3) @ ry(0.3) w[0], w[1], w[2], w[3]", 4 * 7 + 200),
        ("ctrl(2) @ swap w[0], w[1], w[2], w[3]", 3 * 7),
        ("ctrl(3) @ gphase(pi) w[0], w[1], w[2]", 7),
        ("gate g a, b, d { ccx a, b, d; cx a, b; } ctrl @ g w[0], w[1], w[2], w[3]", 21 + 7),
        ("gate g a, b { t a; cx a, b; } pow(-5) @ g w[0], w[1]", 5),
    ],
)
def test_other_controlled_gates(read, gates, t_gates):
    assert counts(read(f"{V3} qubit[5] w; {gates};"))[0] == t_gates


def _block():
    block = QuantumCircuit(3, global_phase=0.4)
    block.ccx(0, 1, 2)
    block.p(0.9, 1)
    block.cx(2, 0)
    return block.to_gate()


@pytest.mark.parametrize(
    "gate",
    [
        library.MCXGate(5),
        library.C3SXGate(),
        library.MCPhaseGate(0.3, 3),
        library.MCPhaseGate(math.pi / 2, 3),
        library.YGate().control(3, annotated=True),
        library.RZGate(0.3).control(3, annotated=True),
        library.SwapGate().control(2, annotated=True),
        library.MCMTGate(library.ZGate(), 3, 2),
        _block().control(2, annotated=True),
    ],
    ids=lambda gate: gate.name,
)
def test_a_ladder_does_what_its_gate_does_and_clears_its_ancillas(gate):
    """These have no free gate but H, so their steps can be run."""
    steps = Gates(PrintedAngles()).of_gate(gate)
    ancillas = st.NONE - int(steps[:, st.QUBIT].min(initial=st.NONE))
    ladder = QuantumCircuit(gate.num_qubits + ancillas)
    for operation, *qubits, _, angle in steps.tolist():
        # Ancillas count down from -2.
        qubit, target = (int(q if q >= 0 else gate.num_qubits - 2 - q) for q in qubits)
        if operation == st.ROTATE:
            ladder.p(angle, qubit)
        elif operation == st.CNOT:
            ladder.cx(qubit, target)
        elif operation != st.RESET:
            assert operation == st.CLIFFORD
            ladder.h(qubit)
    state = random_statevector(2**gate.num_qubits, seed=1)
    zeros = state.from_int(0, 2**ancillas)
    assert ancillas and state.expand(zeros).evolve(ladder).equiv(
        state.evolve(Operator(gate)).expand(zeros)
    )


def test_a_gate_is_recognised_by_what_it_does_and_not_by_its_name(read):
    for seed in range(3):
        wanted = random_unitary(2, seed).data
        assert np.allclose(Operator(gate_of(wanted)).data, wanted)
        text = qasm2.dumps(alone(library.UGate(seed, 0.5, 0.2).control(3, annotated=False)))
        loaded = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        found = multi_controlled(loaded[0].operation)
        assert np.allclose(Operator(found).data, library.UGate(seed, 0.5, 0.2).to_matrix())
    for controls in (3, 13):
        text = qasm2.dumps(alone(library.MCXGate(controls)))
        head, _, tail = text.rpartition("}")
        assert counts(read(head + "s q0; }" + tail))[0] > 7 * (2 * controls - 3)


def test_a_controlled_block_takes_the_values_that_were_bound_afterwards():
    block = QuantumCircuit(1)
    block.rz(Parameter("a"), 0)
    circuit = alone(block.to_gate().control(1, annotated=False))
    assert counts(sq.read_program(circuit.assign_parameters([math.pi / 2]))) == (2, 0, 2)


def test_conditional_paulis_wait_for_nothing(read):
    text = (FILES / "teleport-pauli-fix.qasm").read_text()
    program = read(text)
    assert program.group.max() == -1 and "is tracked" in program.notes[-1]
    without = "".join(line for line in text.splitlines() if not line.startswith("if"))
    assert program.digest == read(without).digest


@pytest.mark.parametrize(
    ("gates", "awaited"),
    [
        ("if (c[0]) { y r[0]; rz(pi) r[1]; U(pi, 0, pi) r[1]; } s r;", []),
        ("if (c[0]) h r[0]; s r;", [[0]]),
        ("if (c[0]) U(pi/2, 0, pi) r[0]; s r;", [[0]]),
        ("if (c[0]) x r[0]; t r[0]; t r[0];", [[0]]),
        ("if (c[0]) x r[0]; t r[1]; reset r[0]; t r[0];", []),
        ("if (c[1]) x r[0]; cx r[0], r[1]; t r[1];", [[1]]),
        ("if (c[0]) { if (c[1]) z r[0]; } t r[0];", [[0, 1]]),
        ("if (c[0]) x r[0]; c[0] = measure r[0]; if (c[0]) s r[1];", [[0, 2]]),
        ("if (c[0] == 1) s r[0]; if (!c[1]) s r[0];", [[0], [1]]),
        ("if (c[0] ^ c[1]) s r[0]; if (int[2](c) > 1 && true) s r[0];", [[0, 1], [0, 1]]),
        ("bit b = c[1]; c[1] = measure q[2]; if (b) s r[0];", [[1]]),
        ("int n = 0; n += c[0]; n += c[1]; switch (n) { case 1 { s r[0]; } }", [[0, 1]]),
        ("bit b = c[0]; if (c[1]) b = 0; if (b) s r[0];", [[0, 1]]),
        ("int n = 0; if (c[1]) n = 1; if (n == 1) s r[0];", [[1]]),
        ("int n = c[0]; if (c[n]) s r[0];", [[0, 1]]),
    ],
)
def test_what_waits_for_which_measurement(read, gates, awaited):
    program = read(V3 + "qubit[2] r; c = measure q[0:1];" + gates)
    assert awaited_measurements(program) == awaited


def test_only_the_qubits_that_get_more_than_paulis_wait(read):
    program = read(V3 + "c[0] = measure q[0]; s q[2]; if (c[0]) { s q[1]; } else { x q[2]; }")
    [wait] = np.flatnonzero(program.group == 0)
    assert program.places[program.patches.row(wait)].tolist() == [[1, 2]]


def test_a_frame_keeps_its_latest_measurements(read):
    rounds = "for int i in [1:100] { c[0] = measure q[0]; if (c[0]) x q[1]; } t q[1];"
    assert awaited_measurements(read(V3 + rounds)) == [[*range(36, 100)]]


def test_qiskits_switch_and_variables_as_objects_and_as_text(read):
    circuit = QuantumCircuit(3, 2)
    circuit.t(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1, 2):
            circuit.s(2)
        with case(case.DEFAULT):
            circuit.z(2)
    flag = circuit.add_var("flag", expr.index(circuit.cregs[0], 1))
    circuit.measure(0, 1)
    with circuit.if_test(flag):
        circuit.s(2)
    program = sq.read_program(circuit)
    assert counts(program) == (1, 2, 0) and awaited_measurements(program) == [[0, 1], [1]]
    assert read(qasm3.dumps(circuit)) == program
