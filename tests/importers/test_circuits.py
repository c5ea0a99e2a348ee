"""Circuits, against textbook counts, Qiskit's own decompositions, and the gates' matrices."""

import itertools
import math
import sys

import numpy as np
import pytest
from circuit_cases import V2, V3, counts, places

import sqec_jax as sq
from sqec_jax.importers.circuits.angles import PrintedAngles
from sqec_jax.importers.circuits.layout import t_count
from sqec_jax.scenario.storage import examples
from sqec_jax.schema.instructions import DISCARD, IDLE, MERGE

qiskit = pytest.importorskip("qiskit")
from qiskit import QuantumCircuit, qasm2, qasm3  # noqa: E402
from qiskit.circuit import Gate, Parameter, library  # noqa: E402
from qiskit.circuit.classical import expr  # noqa: E402
from qiskit.quantum_info import Clifford, Operator, Statevector  # noqa: E402

from sqec_jax.importers.circuits.gates import z_rotations  # noqa: E402


@pytest.mark.parametrize(
    ("gates", "expected"),
    [
        ("t q[0]; tdg q[1]; s q[2]; h q; x q;", (2, 1, 0)),
        ("ccx q[0], q[1], q[2];", (7, 0, 6)),
        ("swap q[0], q[2];", (0, 0, 3)),
        ("cz q[0], q[2];", (0, 0, 1)),
        ("rz(3*pi/4) q[0]; rx(-pi/2) q[1]; ry(pi/2) q[2]; u2(0, pi) q[0];", (1, 1, 0)),
        ("rz(0.3) q[0]; rx(0.3) q[1];", (200, 0, 0)),
        ("u3(0.1, 0.2, 0.3) q[0];", (300, 0, 0)),
        ("cp(pi/2) q[0], q[1];", (3, 0, 2)),
        ("cp(pi/4) q[0], q[1];", (300, 0, 2)),
        ("gate g(a) x, y { rz(a) y; cx x, y; } g(pi/4) q[0], q[1]; g(1) q[1], q[2];", (101, 0, 2)),
    ],
)
def test_textbook_counts_in_both_versions(read, gates, expected):
    assert counts(read(V2 + gates)) == expected
    assert read(V3 + gates) == read(V2 + gates)


def test_a_files_own_gate_wins_over_a_known_name(read, write):
    assert counts(read(V2 + "gate swap a, b { t a; } swap q[0], q[1]; sx q[2];")) == (1, 1, 0)
    write("gate t a { U(0, 0, pi/2) a; }", "mine.inc")
    assert counts(read('OPENQASM 2.0; include "mine.inc"; qreg q[1]; t q;')) == (0, 1, 0)
    assert counts(read('include "mine.inc"; qubit q; t q; // include "no.inc";')) == (0, 1, 0)


def test_gates_of_one_name_can_differ():
    circuit = QuantumCircuit(1)
    for gates in (1, 2, 4):
        part = QuantumCircuit(1, name="part")
        for _ in range(gates):
            part.t(0)
        circuit.append(part.to_gate(), [0])
    assert counts(sq.read_program(circuit))[0] == 7


@pytest.mark.parametrize("seed", range(3))
def test_random_circuits_count_as_qiskits_own_translation(read, seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5)
    gates = {"t": 1, "tdg": 1, "h": 1, "s": 1, "cx": 2, "swap": 2, "ccx": 3, "cswap": 3}
    for name in rng.choice([*gates], 60):
        getattr(circuit, name)(*rng.permutation(5)[: gates[name]].tolist())
    found = circuit.decompose(["swap", "cswap", "ccx"], reps=2).count_ops()
    program = sq.read_program(circuit)
    assert counts(program) == (found["t"] + found["tdg"], found["s"], found["cx"])
    assert program == read(qasm2.dumps(circuit)) == read(qasm3.dumps(circuit))
    assert program.group.max() + 1 == counts(program)[0]
    sides = program.places[program.faces.values]
    assert (np.abs(sides[:, 0] - sides[:, 1]).sum(1) == 1).all()
    assert np.diff(program.faces.starts).sum() == sum(
        len(program.patches.row(index)) - 1 for index in np.flatnonzero(program.kind == MERGE)
    )


@pytest.mark.parametrize("theta", [0, 0.4, math.pi / 2, -math.pi / 2, math.pi, 2 * math.pi])
@pytest.mark.parametrize("others", [(0.7, 1.9), (-math.pi / 2, math.pi / 2)])
def test_the_rotations_make_the_gate_with_free_gates_between(theta, others):
    angles = [theta, *others]
    h, x, z = (gate().to_matrix() for gate in (library.HGate, library.XGate, library.ZGate))
    free = [np.eye(2), x, h, h @ z, z @ h]
    products = [np.eye(2)]
    for angle in z_rotations(*angles, PrintedAngles()):
        rotation = library.RZGate(angle).to_matrix()
        products = [f @ rotation @ p for f, p in itertools.product([*free, x @ z], products)]
    wanted = library.UGate(*angles).to_matrix()
    assert any(np.isclose(abs(np.vdot(wanted, product)), 2) for product in products)


@pytest.mark.parametrize("precision", [1e-4, 1e-10])
def test_a_rotation_costs_about_what_a_real_synthesis_does(read, precision):
    real = [qiskit.synthesis.gridsynth_rz(a, precision).count_ops()["t"] for a in (0.1, 0.7, 2.2)]
    program = read(V2 + "rz(0.7) q[0];", precision=precision)
    assert counts(program)[0] == t_count(precision) == pytest.approx(np.mean(real), abs=5)
    assert f"precision of {precision:g}: 1." in program.notes[2]


def test_an_angle_within_the_precision_of_a_t_gate_is_one(read):
    assert counts(read(V2 + "rz(0.785399) q[0];"))[0] == 100
    coarse = read(V2 + "rz(0.785399) q[0];", precision=1e-6)
    assert counts(coarse)[0] == 1 and "multiple of pi/4" in coarse.notes[2]


def test_a_cnot_is_routed_between_the_qubits_in_use():
    circuit = QuantumCircuit(100)
    circuit.cx(70, 20)
    program = sq.read_program(circuit)
    assert program.kind.tolist() == [IDLE, IDLE, MERGE, MERGE, DISCARD]
    assert places(program, 2) == [(1, 2), (2, 2)]
    assert places(program, 3) == [(1, 0), (2, 0), (2, 1), (2, 2)]


def test_a_condition_waits_for_the_last_measurement_of_its_bits(read):
    measured = "measure q[0] -> c[0]; measure q[0] -> c[0]; measure q[1] -> c[1];"
    program = read(V2 + measured + "if (c == 1) h q[0];")
    measurements = np.flatnonzero(program.lengths == 1).tolist()
    assert program.decoded.row(len(program) - 1).tolist() == measurements[1:]
    assert places(program, len(program) - 1) == [(1, 0)] and program.group[-1] == 0

    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 1)
    with circuit.if_test(expr.logic_not(circuit.clbits[1])) as otherwise:
        circuit.t(1)
    with otherwise:
        circuit.s(1)
    program = sq.read_program(circuit)
    assert counts(program) == (1, 1, 0) and program.decoded.values[0] == 1
    assert "Every branch" in program.notes[-1]


def test_barriers_and_resets_order_the_qubits(read):
    program = read(V2 + "measure q[0] -> c[0]; s q[1]; barrier q; s q[2]; reset q[2]; reset q[2];")
    [barrier] = np.flatnonzero((program.kind == IDLE) & (program.lengths == 0))
    assert places(program, barrier) == [(1, 2)] and program.ended.row(barrier).tolist() == [2]
    assert program.ended.row(barrier + 1).tolist() == [barrier]
    assert places(program, len(program) - 1) == [(1, 4)] and program.kind[-1] == DISCARD

    circuit = QuantumCircuit(3)
    circuit.s(range(3))
    for qubits in ([0, 1], [0, 1, 2], [2]):
        circuit.barrier(qubits)
    assert np.diff(sq.read_program(circuit).patches.starts)[-3:].tolist() == [2, 3, 1]


def test_loops_modifiers_and_gates_with_no_definition(read):
    loop = "for int i in [1:4] { t q[0]; rz(i * pi / 4) q[1]; } for int j in {3, 5} { t q[2]; }"
    assert counts(read(V3 + loop + "ctrl @ s q[0], q[1]; delay[5ns] q[0];")) == (11, 1, 2)
    circuit, swap = QuantumCircuit(2), QuantumCircuit(2)
    swap.swap(0, 1)
    circuit.append(Clifford(swap), [0, 1])
    circuit.append(library.TGate().inverse(annotated=True), [0])
    circuit.append(library.UnitaryGate(Operator(library.TGate())), [1])
    assert counts(sq.read_program(circuit))[::2] == (2, 3)


_DOUBLING = "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(60))


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        (V2 + "foo q[0];", "line 4: 'foo' is not defined"),
        (V3 + "foo q[0];", "line 4: gate 'foo' is not defined"),
        (V3 + "qubit r\nh r;", "line 5: did not expect 'h'"),
        (V3 + "` h q;", "line 4: token recognition"),
        (V3 + "int i = c; t q[i];", "line 4: needs the value of 'i'"),
        (V3 + "t q[3];", "line 4: index 3 is outside"),
        (V3 + "t r[0];", "unknown name 'r'"),
        (V3 + "cx q[0];", "takes 0 angles and 2 qubits"),
        (V3 + "cx q[0], q[0];", "same qubit twice"),
        (V3 + "cx q, q[0:1];", "different sizes"),
        (V3 + "t c[0];", "where a qubit belongs"),
        (V3 + "t $0;", "mixes physical"),
        (V3 + "c = measure q;", "as many bits"),
        (V3 + "qubit q;", "declared twice"),
        (V3 + "gate g a { t q[1]; }\ng q[0];", "line 4: names a qubit that is not"),
        (V3 + "gate g a { g a; } g q[0];", "'g' is not defined"),
        (V3 + "def f(qubit a) { t a; }\nf(q[0]);", "line 5: calls 'f'"),
        (V3 + "extern f(bit) -> bit; if (f(c[0])) t q;", "calls 'f'"),
        (V3 + "for int i in [0:1] { t q; break; }", "has a break"),
        (V3 + "rz(1 / 0) q;", "no value"),
        (V3 + "rz(9 ** 9 ** 9) q;", "no value"),
        (V3 + "rz(1e999) q;", "give finite"),
        (V3 + "const int n = 10 ** 9; qubit[n] r;", "declare fewer"),
        (V3 + "pow(10 ** 9) @ swap q[0], q[1];", "past the limit"),
        (V3 + "#pragma braket unitary([[1, 1], [0, 1]]) q[0]", "line 4: needs a unitary"),
        ("OPENQASM 4;", "line 1: names a version"),
        (V2 + "t_pauli +XZ;", "line 4: t_pauli needs .* 3 qubits"),
        (V2 + "m_pauli +XQZ;", "line 4: m_pauli needs"),
        (V2 + "if (c[0] == 1) rz(2^3) q[0];", "multiply out"),
        (V3 + "while (c[0]) { t q[0]; }", "while loop, .* write out"),
        (V3 + "input float a; rz(a) q[0];", "bind it"),
        (V2 + "opaque box a; box q[0];", "'box' has no definition"),
        (V2 + "rz(1e999) q[0];", "give finite"),
        (V2 + "h q;", "add measurements"),
        (V2 + "qreg r[99999999999];", "declare fewer"),
        (V3 + "for int i in [0:999999999] { t q[0]; }", "past the limit"),
        (V2 + 'include "c.qasm";', "include itself"),
        (V2 + 'include "no.inc";', "no.inc: cannot be read"),
        (V3 + "for int i in [0:29999] { rz(1) q[0]; }", "coarser precision"),
        (V2 + "gate g0 a { t a; }" + _DOUBLING + "g60 q[0];", "past the limit"),
        ("// nothing\n", "is empty"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_cannot_be_laid_out_is_refused(read, monkeypatch, capsys, text, fix):
    monkeypatch.setattr("sqec_jax.importers.circuits.steps.MAX_CIRCUIT_STEPS", 10**5)
    with pytest.raises(sq.InputError, match=rf"c\.qasm: .*{fix}"):
        read(text)
    assert not capsys.readouterr().err


def test_circuits_that_are_not_finished():
    for gate, fix in (
        (library.RZGate(Parameter("a")), "bind it"),
        (Gate("g", 1, []), "define it"),
    ):
        circuit = QuantumCircuit(1)
        circuit.append(gate, [0])
        with pytest.raises(sq.InputError, match=fix):
            sq.read_program(circuit)


def test_without_qiskit_a_saved_circuit_loads_and_a_file_names_the_extra(read, write, monkeypatch):
    scenario = sq.load("example:phase-estimation")
    for name in ("qiskit", "qiskit.qasm2"):
        monkeypatch.setitem(sys.modules, name, None)
    saved = sq.load(write(scenario.to_toml()))
    assert saved == scenario and counts(saved.workload.program)[0] == 9 * 60 + 1
    assert counts(saved.replace({"workload.program.precision": 1e-3}).workload.program)[0] == 271
    with pytest.raises(ImportError, match=r"\[qiskit\]"):
        read(V2)


def test_the_example_adds():
    circuit = qasm2.load(examples()["adder"].with_suffix(".qasm"))
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    assert state.probabilities(range(5, 10))[11 + 6] == pytest.approx(1)
    assert counts(sq.load("example:adder").workload.program)[0] == 8 * 7
