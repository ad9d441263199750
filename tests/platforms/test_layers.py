"""cvxpylayers, diffcp and toqito, which a plain install does not have."""

from processes import ROOT, run


def test_the_packages_that_call_us(environments):
    pytest = environments("layers") / "bin/pytest"
    finished = run(pytest, "-q", "--noconftest", "tests/platforms/with_layers.py", cwd=ROOT)
    assert finished.returncode == 0, finished.stdout[-3000:]
