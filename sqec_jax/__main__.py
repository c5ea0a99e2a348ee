"""`python -m sqec_jax` is the `sqec` command."""

from sqec_jax.cli import console

if __name__ == "__main__":
    console()
