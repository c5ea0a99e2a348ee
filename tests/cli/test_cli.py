"""The command, as a user meets it."""

import json
import signal
import subprocess
import sys

import pytest

import sqec_jax as sq
from sqec_jax.cli import main

SHORT = ["example:one-stream", "--mode", "explicit", "--set", "jobs.0.stages.0.rounds=40"]


def test_json_is_the_results_dictionary(capsys):
    assert (
        main(["run", *SHORT, "--set", "qec.cycle=1.1µs", "--set", "qec.placement=gpu", "--json"])
        == 0
    )
    changes = {"jobs.0.stages.0.rounds": 40, "qec.cycle": 1.1e-6, "qec.placement": "gpu"}
    expected = sq.simulate(sq.load("example:one-stream").replace(changes), "explicit")
    output = capsys.readouterr()
    assert (json.loads(output.out), output.err) == (expected.to_dict(), "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "missing.toml: cannot be read"),
        (["example:mixed16"], "did you mean 'mixed-16'"),
        ([*SHORT, "--set", "qec.cycle=1"], "qec.cycle: '1' has no unit"),
        ([*SHORT, "--set", "qec.cycle"], "write KEY=VALUE"),
        ([*SHORT, "--set", "qec.cylce=1us"], "did you mean 'cycle'"),
        ([*SHORT, "--set", "qec.cycle=100days"], "coarsen"),
        ([*SHORT, "--mode", "recurence"], "did you mean 'recurrence'"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(capsys, arguments, message):
    assert main(["run", *arguments]) == 2
    output = capsys.readouterr()
    assert output.out == "" and message in output.err and output.err.count("\n") == 1


def test_a_refused_certificate_has_its_own_status(capsys):
    assert (
        main(["run", "example:one-stream", "--mode", "certified", "--set", "qec.effects=stress"])
        == 3
    )
    assert "never repeat" in capsys.readouterr().err


def test_help_and_importing_leave_jax_alone():
    code = (
        "import sys, contextlib, sqec_jax as sq, sqec_jax.cli as cli\n"
        "with contextlib.suppress(SystemExit): cli.main(['--help'])\n"
        "assert not {'jax', 'pandas'} & set(sys.modules)\n"
        "import jax; before = dict(jax.config.values)\n"
        "assert all(getattr(sq, name) for name in sq.__all__)\n"
        "assert jax.config.values == before"
    )
    assert "sqec run" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("mode", ["explicit", "scan"])
def test_a_long_run_warns_shows_progress_and_stops_on_ctrl_c(mode):
    code = (
        "from sqec_jax.base import progress; progress._QUIET_SECONDS = 1\n"
        "from sqec_jax.cli import console; console()"
    )
    command = [sys.executable, "-c", code, "run", "example:one-stream", "--mode", mode]
    command += ["--set", "jobs.0.stages.0.rounds=100_000_000_000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert b"may take about" in process.stderr.readline()
            assert b"Simulating" in process.stderr.read(20)
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, output) == (130, b"") and b"Traceback" not in errors
