"""The arrays of a circuit's program, against one that is built an instruction at a time."""

import base64
import io
import math
import tracemalloc
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from circuit_cases import FILES, V2, alone, counts, places

import sqec_jax as sq
from sqec_jax.importers.packed import packed, unpacked
from sqec_jax.schema.instructions import INJECT_T, MERGE

qiskit = pytest.importorskip("qiskit")
from qiskit import QuantumCircuit, qasm2, qasm3  # noqa: E402
from qiskit.circuit import library  # noqa: E402
from qiskit.quantum_info import Pauli  # noqa: E402
from qiskit.transpiler.passes import LitinskiTransformation  # noqa: E402

STORED = FILES.parent / "stored" / "circuit-2"


class ByHand:
    """The manual's table of gates, as calls of a ProgramBuilder."""

    def __init__(self):
        self.builder, self.alive, self.turns = sq.ProgramBuilder(), set(), Counter()
        self.dropped, self.measured = {}, {}

    def data(self, qubit):
        if qubit not in self.alive:
            self.alive.add(qubit)
            self.builder.idle((1, 2 * qubit), ended=self.dropped.pop(qubit, ()))
        return 1, 2 * qubit

    def is_second(self, whose):
        self.turns[whose] += 1
        return self.turns[whose] % 2 == 0

    def gate(self, name, qubit):
        spare = (1, 2 * qubit + 1) if self.is_second(qubit) else (0, 2 * qubit)
        getattr(self.builder, f"{name}_gate")(self.data(qubit), spare)

    def cnot(self, control, target):
        control, target = self.data(control), self.data(target)
        way = 1 if target > control else -1
        route = [(2, column) for column in range(control[1], target[1] + way, way)]
        self.builder.merge(control, route[0])
        self.builder.merge(*route, target)
        self.builder.discard(*route)

    def measure(self, qubit):
        self.measured[qubit] = self.builder.idle(self.data(qubit), cycles=1)
        self.dropped[qubit] = self.builder.discard(self.data(qubit))
        self.alive.remove(qubit)

    def wait(self, qubit, bit):
        data = self.data(qubit)
        with self.builder.conditional(self.measured[bit]):
            self.builder.idle(data, cycles=0)

    def joint(self, patches):
        columns = [column for _, column in patches]
        route = [(2, column) for column in range(min(columns), max(columns) + 1)]
        faces = [*pairwise(route), *((patch, (2, patch[1])) for patch in patches)]
        return self.builder.merge(*patches, *route, faces=faces), route

    def measure_product(self, qubits, bit):
        self.measured[bit], route = self.joint([*map(self.data, qubits)])
        self.builder.discard(*route)

    def product(self, name, qubits):
        data = [*map(self.data, qubits)]
        spare = (1, data[-1 if self.is_second("products") else 0][1] + 1)
        if name == "s":
            self.s_product(data, spare)
            return
        self.builder.inject(spare)
        merge, route = self.joint([*data, spare])
        self.builder.discard(spare, *route)
        with self.builder.conditional(merge):
            self.s_product(data, spare)

    def s_product(self, data, spare):
        self.builder.discard(*self.joint([*data, spare])[1])
        self.builder.measure_y(spare)
        self.builder.idle(*data, cycles="HALF_D_PLUS_2")
        self.builder.discard(spare)


@pytest.mark.parametrize("seed", range(5))
def test_random_circuits_give_the_program_that_a_builder_does(seed):
    rng, circuit, hand = np.random.default_rng(seed), QuantumCircuit(6, 6), ByHand()
    # A precision of 1/16 makes 12 T gates.
    rotations = [(math.pi / 4, "t"), (-math.pi / 2, "s"), (0.4, "t" * 12)]
    for qubit in range(6):
        circuit.measure(qubit, qubit)
        hand.measure(qubit)
    for kind in rng.integers(7, size=120):
        a, b, *_ = order = rng.permutation(6).tolist()
        some, (angle, names) = order[: rng.integers(2, 7)], rotations[rng.integers(3)]
        pauli = Pauli("".join(rng.choice([*"XYZ"], len(some))))
        if kind == 0:
            circuit.cx(a, b)
            hand.cnot(a, b)
        elif kind == 1:
            circuit.measure(a, a)
            hand.measure(a)
        elif kind == 2:
            with circuit.if_test((circuit.clbits[b], True)):
                circuit.h(a)
            hand.wait(a, b)
        elif kind == 3:
            circuit.append(library.PauliProductMeasurement(pauli), some, [a])
            hand.measure_product(sorted(some), a)
        elif kind == 4:
            circuit.append(library.PauliProductRotationGate(pauli, angle), some)
            for name in names:
                hand.product(name, sorted(some))
        else:
            circuit.rz(angle, a)
            for name in names:
                hand.gate(name, a)
    assert sq.read_program(circuit, 1 / 16).digest == hand.builder.build().digest


def test_a_pauli_product_is_one_merge():
    program = sq.read_program(alone(library.PauliProductMeasurement(Pauli("ZZZZZZ"))))
    [merge] = np.flatnonzero(program.kind == MERGE)
    assert [place for place in places(program, merge) if place[0] == 1] == [
        (1, column) for column in range(0, 12, 2)
    ]
    for gate in (
        library.PauliProductRotationGate(Pauli("XIYZ"), math.pi / 4),
        library.PauliEvolutionGate(Pauli("-XIYZ"), math.pi / 8),
    ):
        program = sq.read_program(alone(gate))
        assert program.group[program.kind == MERGE].tolist() == [-1, 0]
        assert "3 qubits in use and 1 T gates" in program.notes[0] and "Pauli" in program.notes[2]


@pytest.mark.parametrize("use_ppr", [False, True])
def test_the_litinski_transformation_leaves_a_merge_for_each_t_gate(read, use_ppr):
    rng, circuit = np.random.default_rng(2), QuantumCircuit(5, 5)
    for name in rng.choice(["h", "s", "cx", "cx", "t"], 80):
        getattr(circuit, name)(*rng.permutation(5)[: 1 + (name == "cx")].tolist())
    transform = LitinskiTransformation(fix_clifford=False, use_ppr=use_ppr)
    t_gates = circuit.count_ops()["t"]
    assert counts(program := sq.read_program(transform(circuit))) == (t_gates, 0, 0)
    # Qiskit 2.6 exports the other kind of gate wrongly, when they differ in width.
    for module in [] if use_ppr else [qasm2, qasm3]:
        assert read(module.dumps(transform(circuit))) == program

    circuit.measure(range(5), range(5))
    transformed = transform(circuit)
    joint = sum(len(each.qubits) > 1 for each in transformed if each.clbits)
    assert np.count_nonzero(sq.read_program(transformed).kind == MERGE) == 2 * t_gates + joint


def test_an_exported_rotation_is_a_product_only_if_its_cliffords_undo_each_other(read):
    gate = "gate pauli_product_rotation a, b { cx a, b; t b; %s } pauli_product_rotation q[0],q[1];"
    assert counts(read(V2 + gate % "cx a, b;")) == (1, 0, 0)
    assert counts(read(V2 + gate % "cx b, a;")) == (1, 0, 2)


def test_nwqecs_lines_are_the_products_that_they_spell(read):
    lines = "t_pauli +XZI;\ns_pauli -IYX;\nz_pauli +ZZZ;\nt_pauli III;\nm_pauli ZIZ; m_pauli -IXI;"
    circuit = QuantumCircuit(3, 1)
    circuit.append(library.PauliProductRotationGate(Pauli("ZX"), math.pi / 4), [0, 1])
    circuit.append(library.PauliProductRotationGate(Pauli("XY"), math.pi / 2), [1, 2])
    circuit.append(library.PauliProductMeasurement(Pauli("ZZ")), [0, 2], [0])
    circuit.measure(1, 0)
    assert read(V2 + lines) == sq.read_program(circuit)


def test_memory_follows_the_gates_and_not_their_routes():
    sq.read_program(FILES / "no-header.qasm")
    tracemalloc.start()
    program = sq.read_program(FILES / "far-cnots.qasm", 1e-9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.count_nonzero(program.kind == INJECT_T) == 300
    assert len(program) == 300 + 7 * 300 + 3 * 50_000
    # Its routes have 50 million patches in all.
    assert peak < 150e6


def test_a_circuit_is_saved_in_the_oldest_format_that_holds_it():
    for name, form in (("angles-exact", "circuit-1 "), ("teleport-pauli-fix", "circuit-2 ")):
        program = sq.read_program(FILES / f"{name}.qasm")
        assert packed(program).startswith(form) and unpacked(packed(program)) == program.circuit
    with pytest.raises(sq.InputError, match="damaged"):
        unpacked(packed(program).replace("circuit-2", "circuit-1"))


@pytest.mark.parametrize("dropped", [0, 2])
def test_a_product_that_has_lost_a_step_is_damaged(read, dropped):
    steps = np.delete(read(V2 + "t_pauli XXI; t q[0];").circuit.steps, dropped, axis=0)
    np.savez(stream := io.BytesIO(), about=np.array(["name"]), steps=steps)
    with pytest.raises(sq.InputError, match="damaged"):
        unpacked(f"circuit-2 {base64.b64encode(stream.getvalue()).decode()}")


@pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
def test_the_stored_format_2_opens_whole_and_runs_alike_in_both_engines():
    scenario = sq.load(STORED / "scenario.toml")
    program = scenario.workload.program
    assert set(program.circuit.steps[:, 0]) == set(range(12))
    assert program.digest == sq.read_program(STORED / "source.qasm").digest
    assert sq.simulate(scenario, "explicit").exact == sq.simulate(scenario, "scan").exact
