"""The OpenQASM that each tool writes, and the language's own statements."""

import numpy as np
import pytest
from circuit_cases import FILES, V2, V3, awaited_measurements, counts

import sqec_jax as sq

qiskit = pytest.importorskip("qiskit")
from qiskit.quantum_info import Operator  # noqa: E402
from scipy.linalg import expm  # noqa: E402

from sqec_jax.importers.openqasm import dialects  # noqa: E402


@pytest.mark.parametrize(
    ("name", "expected", "awaited", "note"),
    [
        ("bit-equals-one", (1, 1, 0), [[0]], "Every branch"),
        ("parity-condition", (1, 1, 0), [[0, 1]], "Every branch"),
        ("braket-no-include", (2, 1, 1), [], "includes no library"),
        ("quantinuum-header", (1, 1, 2), [], "Assumed"),
        ("opaque-delay", (1, 0, 1), [], "delays are left out"),
        ("no-header", (1, 0, 1), [], "includes no library"),
    ],
)
def test_files_in_each_tools_style(name, expected, awaited, note):
    program = sq.read_program(FILES / f"{name}.qasm")
    assert (counts(program), awaited_measurements(program)) == (expected, awaited)
    assert note in program.notes[-1]


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("for int i in [0:2] { t q[i]; }", "t q;"),
        ("for uint i in [2:-1:1] cx q[i], q[i - 1];", "cx q[2], q[1]; cx q[1], q[0];"),
        ("const int n = 5; t q[n / 2]; t q[-3]; t q[sizeof(q) - 2];", "t q[2]; t q[0]; t q[1];"),
        ("let r = q[{2, 0}] ++ q[1:1]; t r[:1];", "t q[2]; t q[0];"),
        ("for int i in [0:2] { if (i % 2 == 0) t q[i]; else s q[i]; }", "t q[0]; s q[1]; t q[2];"),
        ("int n = 1; n *= 2; switch (n) { case 1 { s q; } case 2, 3 { t q; } }", "t q;"),
        ("float a = π; for int i in [1:2] { a /= 2; rz(a) q[0]; }", "s q[0]; t q[0];"),
        ("pow(1/2) @ s q[0]; rz(arctan(1)) q[1]; gphase(1);", "t q[0]; t q[1];"),
        ("gate g(b, a) w { rz(a) w; } g(1, pi / 4) q[0];", "t q[0];"),
        ("gate g w { t w; } gate t w { s w; } g q[0]; t q[1];", "t q[0]; s q[1];"),
        ("box { t q[0]; barrier; } sxdg q[1]; measure q[1];", None),
        ("if (true) if (false) s q[0]; else t q[0];", "t q[0];"),
    ],
)
def test_statements_mean_what_their_plain_form_does(read, text, plain):
    plain = plain or "t q[0]; barrier q; s q[1]; measure q[1] -> c[0];"
    assert read(V3 + text) == read(V2 + plain)


def test_quantinuums_conditions_and_assignments(read):
    program = read(
        'OPENQASM 2.0; include "hqslib1_dev.inc"; qreg q[3]; creg c[3]; creg scratch[2];\n'
        "c = 3; measure q[0] -> c[0]; measure q[1] -> c[1]; if(c[1]==1) Rz(0.25*pi) q[2];\n"
        "scratch[0] = (c[0] ^ c[1]); if(scratch[0]==1) s q[2]; if(scratch[1]==1) s q[2];\n"
        "sleep(10) q[0]; order2 q[0],q[1]; if(c>=2) ZZ q[0],q[2]; barrier q[0],c[0];"
    )
    assert counts(program) == (1, 3, 2)
    assert awaited_measurements(program) == [[1], [0, 1], [0, 1]]


def test_brakets_pragmas_boxes_and_physical_qubits(read):
    program = read(
        "OPENQASM 3.0;\nbit[2] b;\n#pragma braket verbatim\nbox{\ncz $1, $70;\n"
        "measure_ff(4) $1;\ncc_prx(1.5707963267948966, 0.0, 4) $70;\n}\n"
        "#pragma braket unitary([[1.0, 0], [0, 0.7071067811865476 + 0.7071067811865475im]]) $1\n"
        "#pragma braket noise bit_flip(0.1) $1\nb[0] = measure $70;"
    )
    assert counts(program) == (1, 1, 1) and awaited_measurements(program) == [[0]]
    assert "2 qubits" in program.notes[0] and any("pragmas" in note for note in program.notes)


X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
A, B, C = 0.3, 0.8, 1.9


def _axis(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


@pytest.mark.parametrize(
    ("name", "matrix"),
    [
        ("U1q", expm(-0.5j * A * _axis(B))),
        ("ZZ", expm(-0.25j * np.pi * np.kron(Z, Z))),
        ("Rxxyyzz", expm(-0.5j * (A * np.kron(X, X) + B * np.kron(Y, Y) + C * np.kron(Z, Z)))),
        ("gpi", _axis(A)),
        ("gpi2", expm(-0.25j * np.pi * _axis(A))),
        ("ms", expm(-0.5j * C * np.kron(_axis(A), _axis(B)))),
        ("xy", expm(0.25j * A * (np.kron(X, X) + np.kron(Y, Y)))),
        ("pswap", np.diag(np.exp([0, 1j * A, 1j * A, 0]))[[0, 2, 1, 3]]),
        ("cphaseshift01", np.diag(np.exp([0, 1j * A, 0, 0]))),
        ("cphaseshift10", np.diag(np.exp([0, 0, 1j * A, 0]))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_native_gates_have_their_makers_matrices(name, matrix):
    known = (dialects.QUANTINUUM | dialects.BRAKET)[name]
    gate = known.make(*[A, B, C][: known.angles])
    assert np.allclose(Operator(gate).reverse_qargs().data, matrix)


def test_the_suites_second_count_agrees_on_files_with_known_counts(write, capsys):
    from experiments import circuit_suites

    assert circuit_suites.second_count(FILES / "angles-exact.qasm") == 2
    path = write(V2 + "ccx q[0], q[1], q[2]; u3(1, 2, 3) q[0]; rx(pi/4) q[1];", "known.qasm")
    assert circuit_suites.main([str(path.parent)]) == 0
    assert "known.qasm\tequal\t308\t308" in capsys.readouterr().out
