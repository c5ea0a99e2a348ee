"""An OpenQASM file's text and version. Qiskit parses version 2, and the reference parser 3."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qiskit import qasm2

from sqec_jax.base.errors import InputError, located, optional_import
from sqec_jax.base.limits import MAX_DECLARED_BITS
from sqec_jax.files.streams import text_blocks
from sqec_jax.files.text import MAX_FILE_BYTES
from sqec_jax.importers.circuits.angles import PrintedAngles
from sqec_jax.importers.circuits.gates import Gates, shallow
from sqec_jax.importers.circuits.steps import Circuit
from sqec_jax.importers.openqasm import dialects
from sqec_jax.importers.openqasm.dialects import Dialect

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n\0]+)["']\s*;""")
_LIBRARIES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc", "braket_gates.inc")
_MOST_INCLUDED = 32
_HEADER = re.compile(r"\s*OPENQASM\s+(\d+)(?:\.\d+)?\s*;")
_ONLY_IN_3 = re.compile(r"\b(?:qubit|bit)\s*(?:\[[^\]]*\]\s*|\s)\w+\s*[;=]|\$\d|=\s*measure\b|@")
# Quantinuum's additions to version 2: assignments, and conditions other than register == number.
_EXTENDED = re.compile(r"[\w\]]\s*=(?!=)|\bif\s*\((?!\s*\w+\s*==\s*\d+\s*\))")
_OPAQUE = re.compile(r"\bopaque\s[^;]*;")
_DECLARED = re.compile(r"\b[qc]reg\s+\w+\s*\[\s*(\d+)")
# Qiskit's parser takes no capital at the start of a name, so such gates get this in front.
_LOWER = "hqslib_"
# Qiskit exports a gate by this name, and then takes any gate of that name for its own class.
_RESERVED = re.compile(r"\bpauli_product_(?:rotation|measurement)\b")
# How each of the parsers begins a message.
_PLACE = re.compile(r"(?:<input>:|L)?(\d+)(?:,|:C)\d+: (.*)", re.DOTALL)
_NO_LIBRARY = (
    "The file includes no library of gates. Those that it does not define are taken for the "
    "standard gates, or Braket's, of the same names."
)


def read_qasm(file: str) -> Circuit:
    with located(file=file), shallow():
        included: list[Path] = []
        code = _code(Path(file), included)
        libraries = [path.name for path in included if path.name in _LIBRARIES]
        if not code.strip() and not included:
            raise InputError("is empty; write an OpenQASM program in it")
        if sum(map(float, _DECLARED.findall(code))) > MAX_DECLARED_BITS:
            raise InputError(f"declares over {MAX_DECLARED_BITS:,} qubits and bits; declare fewer")
        code, is_old = _without_header(code, libraries)
        code, known = dialects.with_pauli_gates(code)
        known |= dialects.STANDARD
        if is_quantinuum := any(name.startswith("hqslib1") for name in libraries):
            known |= dialects.QUANTINUUM
        code = _RESERVED.sub(r"\g<0>_gate", code) if "pauli_product" in code else code
        code = (angles := PrintedAngles()).in_text(code)

        circuit = _version_2(code, known, is_quantinuum) if is_old else None
        gates = Gates(angles, is_file=True, names_are_unique=circuit is not None)
        if not included:
            gates.notes[_NO_LIBRARY] = None
        if circuit is None:
            steps = _version_3(code, known, gates, is_old)
        else:
            steps = gates.of_circuit(circuit)
        return gates.finished(steps, Path(file).name)


def _blank(text: re.Match[str]) -> str:
    return " " + "\n" * text[0].count("\n")


def _code(path: Path, included: list[Path]) -> str:
    """With no comments, and with the user's own includes written in. Lines keep their numbers."""

    def written_in(include: re.Match[str]) -> str:
        included.append(other := path.parent / include[1])
        if len(included) > _MOST_INCLUDED:
            raise InputError(f"includes over {_MOST_INCLUDED} files; does one include itself?")
        text = "" if other.name in _LIBRARIES else _code(other, included)
        return text.replace("\n", " ") + _blank(include)

    text = "".join(text_blocks(str(path), MAX_FILE_BYTES))
    return _INCLUDE.sub(written_in, _COMMENT.sub(_blank, text))


def _without_header(code: str, libraries: list[str]) -> tuple[str, bool]:
    """Also gives whether the code is of version 2."""
    if (header := _HEADER.match(code)) is None:
        is_new = "stdgates.inc" in libraries or "qreg" not in code or _ONLY_IN_3.search(code)
        return code, not is_new
    if header[1] not in ("2", "3"):
        problem = "names a version other than 2 and 3; convert the file to one of those"
        raise InputError(problem, f"line {header[0].count(chr(10)) + 1}")
    return _blank(header) + code[header.end() :], header[1] == "2"


def _version_2(code: str, known: Dialect, is_quantinuum: bool) -> Any | None:
    """A Qiskit circuit, or None for additions that only the grammar of version 3 has."""
    own = set(re.findall(r"\b(?:gate|[qc]reg)\s+(\w+)", code))
    names = {name: _LOWER * name[0].isupper() + name for name in known if name not in own}
    if capitals := [name for name in names if name[0].isupper()]:
        code = re.sub(rf"\b(?=(?:{'|'.join(capitals)})\b)", _LOWER, code)
    try:
        return qasm2.loads(
            code,
            include_path=[],
            custom_instructions=[
                qasm2.CustomInstruction(spelled, *known[name], builtin=True)
                for name, spelled in names.items()
            ],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except qasm2.QASM2Error as error:
        fault = _fault(error)
        # pytket also puts bits in barriers.
        if _EXTENDED.search(code) or (is_quantinuum and "classical register" in fault.problem):
            return None
        raise fault from None


def _version_3(code: str, known: Dialect, gates: Gates, is_old: bool) -> Any:
    parser = optional_import("openqasm3.parser", "qiskit")
    from sqec_jax.importers.openqasm.statements import Statements
    from sqec_jax.importers.openqasm.trees import statements_of

    known = known | dialects.VERSION_3 | ({} if is_old else dialects.BRAKET)
    try:
        statements = statements_of(_OPAQUE.sub(_blank, code))
    except (parser.QASM3ParsingError, ValueError) as error:
        raise _fault(error) from None
    return Statements(known, gates, is_old).steps(statements)


def _fault(error: Exception) -> InputError:
    message = str(getattr(error, "message", error)).replace(_LOWER, "")[:300]
    if place := _PLACE.fullmatch(message):
        return InputError(f"{place[2].rstrip('.')}; fix that line", f"line {place[1]}")
    # A syntax error of version 3 keeps its place in the error behind it.
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            problem = f"did not expect {token.text[:60]!r}; fix that line, or the end of the last"
            return InputError(problem, f"line {token.line}")
    return InputError(f"cannot be parsed ({message}); check that it is OpenQASM")
