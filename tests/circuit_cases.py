"""What the tests of circuits share."""

from pathlib import Path

import numpy as np

from sqec_jax.schema.instructions import INJECT_T, MERGE, Y_MEAS

FILES = Path(__file__).parent / "data" / "circuits"
V2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3]; creg c[2];\n'
V3 = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[3] q; bit[2] c;\n'


def counts(program):
    """T gates, plain S gates and CNOTs."""
    t_gates = np.count_nonzero(program.kind == INJECT_T)
    s_gates = np.count_nonzero(program.kind == Y_MEAS) - t_gates
    return t_gates, s_gates, (np.count_nonzero(program.kind == MERGE) - 2 * t_gates - s_gates) / 2


def places(program, index):
    return [*map(tuple, program.places[program.patches.row(index)].tolist())]


def awaited_measurements(program):
    """For each group that waits for measurements: which, by their order in the program."""
    measurements = np.flatnonzero(program.lengths == 1).tolist()
    rows = (program.decoded.row(index).tolist() for index in range(len(program)))
    waits = ([measurements.index(at) for at in row if at in measurements] for row in rows)
    return [wait for wait in waits if wait]


def alone(gate):
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(gate.num_qubits, gate.num_clbits)
    circuit.append(gate, circuit.qubits, circuit.clbits)
    return circuit
