import pytest

import sqec_jax as sq


@pytest.fixture
def read(write):
    """The program of a text in OpenQASM."""
    return lambda text, **options: sq.read_program(write(text, "c.qasm"), **options)
