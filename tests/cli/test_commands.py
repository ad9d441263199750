import io
import os
import pty
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from oracle import chain, planted, planted_ray
from processes import SAMPLE, SDPARA, run, sdpara, start, strict_json

from sdpara_core import __version__, read, solve, write
from sdpara_core.cli import main
from sdpara_core.driver.inspection import predict
from sdpara_core.options import Options
from sdpara_core.problem import program_of


@pytest.fixture
def call(capsys):
    def called(*arguments):
        code = main([str(word) for word in arguments])
        out, err = capsys.readouterr()
        return code, out, "".join(line for line in err.splitlines(keepends=True) if "compiling" not in line)

    return called


def test_json_and_solution(call, tmp_path):
    dense = planted(0, 4, [("psd", 3), ("diagonal", 2)])
    write(dense.problem(), tmp_path / "p.dat-s")
    code, out, _ = call("solve", tmp_path / "p.dat-s", "--json", "--solution", tmp_path / "s")
    assert code == 0
    assert set(strict_json(out)) == {
        *("m", "method", "precision", "bounds", "attempts", "advice", "certificate"),
        *("status", "primal_objective", "dual_objective", "dimacs", "iterations", "scm", "cholesky"),
        *("ranks", "threads", "seconds", "per_rank"),
    }
    Y = [np.zeros((3, 3)), np.zeros((2, 2))]
    for which, block, i, j, value in np.loadtxt(tmp_path / "s", skiprows=1):
        Y[int(block) - 1][int(i) - 1, int(j) - 1] = Y[int(block) - 1][int(j) - 1, int(i) - 1] = value * (which == 2)
    assert np.loadtxt(tmp_path / "s", max_rows=1) @ dense.c == pytest.approx(dense.optimum, rel=1e-6)
    assert dense.products([Y[0], np.diag(Y[1])]) == pytest.approx([dense.optimum, *dense.c], rel=1e-6)


def test_exit_codes(call, tmp_path):
    write(planted_ray(0, "primal_infeasible").problem(), tmp_path / "p.dat-s")
    code, out, _ = call("solve", tmp_path / "p.dat-s", "--json")
    assert (code, strict_json(out)["status"], strict_json(out)["primal_objective"]) == (0, "primal_infeasible", None)
    assert call("solve", SAMPLE, "--max-iters", 1)[0] == 1
    assert call("solve", SAMPLE, "--memory-limit", "1MB")[0] == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "absent.dat-s"], "cannot read absent.dat-s"),
        (["solve", SAMPLE, "--max-iter", 3], "did you mean --max-iters"),
        (["solve", SAMPLE, "--eps", "0"], "eps must be a positive"),
        (["solve", SAMPLE, "--solution", "/absent/folder/s"], "cannot write /absent/folder/s"),
        (["solve", SAMPLE, "--solution", SAMPLE], "named twice"),
        (["solve", SAMPLE, "--plot", "p.txt"], "format"),
        (["solve", SAMPLE, "--connect", SAMPLE.with_name("demo.py")], "not a connection file"),
        ([SAMPLE], "sdpara solve"),
        (["slove"], "did you mean `sdpara solve`"),
        (["slove", SAMPLE], "did you mean `sdpara solve`"),
        (["solve", SAMPLE, "--tol", "1e-5"], "did you mean --eps?"),
        (["solve", SAMPLE, "--maxit=5"], "did you mean --max-iters?"),
        ([SAMPLE, "out", "--tol", "1e-5"], "did you mean --eps?"),
        (["solve", SAMPLE, "--frobnicate"], "no flag is like it"),
        (["solve", SAMPLE, SAMPLE], "one file in each call"),
        (["-ds", SAMPLE], "one output file"),
    ],
)
def test_bad_usage_is_one_message_before_any_iteration(call, arguments, cause):
    code, out, err = call(*arguments)
    assert code == 2 and "iter" not in out
    assert cause in err and err.count("\n") == 1


def test_standard_input(call, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAMPLE.read_bytes())))
    assert strict_json(call("solve", "-", "--json")[1])["primal_objective"] == pytest.approx(5**0.5)


def test_a_log_has_plain_lines_and_a_terminal_a_bar(call):
    out = call("solve", SAMPLE)[1]
    assert "\r" not in out and "\x1b" not in out and "status            optimal" in out and "cholesky" in out
    screen, terminal = pty.openpty()
    with start(*SDPARA, "solve", SAMPLE, stdout=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"peak memory" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert process.returncode == 0 and b"s left" in shown


@pytest.mark.parametrize("scm", ["dense", "sparse"])
def test_plot(call, tmp_path, scm):
    assert call("solve", SAMPLE, "--plot", tmp_path / "p.svg", "--scm", scm)[0] == 0
    shown = [title in (tmp_path / "p.svg").read_text() for title in ("Convergence", "by phase", "SCM pattern", "Load")]
    assert shown == [True, True, scm == "sparse", False]


def test_inspect_predicts_the_solve(call, tmp_path):
    write(chain(links=60).problem(), path := tmp_path / "p.dat-s")
    facts, result = strict_json(call("inspect", path, "--json")[1]), solve(read(path))
    assert (facts["scm"], facts["per_rank"][0]["scm_bytes"]) == (result.scm, result.per_rank[0].scm_bytes)
    shares = strict_json(call("inspect", path, "--json", "--ranks", 3, "--threads", 2)[1])["per_rank"]
    assert sum(share["columns"] for share in shares) == facts["presolved_m"]
    loads = [share["elements_seconds"] for share in shares]
    assert max(loads) < 1.1 * np.mean(loads)  # subtrees even out the whole work, and formula costs ELEMENTS alone
    shares = predict(program_of(read(path)), Options(ranks=3, threads=2, cholesky="mumps"))["per_rank"]
    assert np.ptp([share["elements_seconds"] for share in shares]) < 0.1 * shares[0]["elements_seconds"]
    assert "density" in call("inspect", path)[1]


def test_doctor_help_and_version():
    assert sdpara("doctor").stdout.count("works on two ranks") == 2
    assert __version__ in run(os.path.join(os.path.dirname(sys.executable), "sdpara"), "--version").stdout
    assert "exit codes" in sdpara("--help").stdout


@pytest.mark.parametrize("flags", [[], ["--json"], ["--quiet"]])
def test_a_full_standard_output_is_one_message(flags):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*SDPARA, "solve", SAMPLE, *flags], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "sdpara: error: cannot write to standard output: No space left on device\n",
    )


@pytest.mark.parametrize("command", ["solve", "inspect"])
@pytest.mark.parametrize("numbers", ["1e300 1e300 1e-300", "1e-300 1e-300 1e300", "1e308 1e308 1e308", "1 1e-320 1"])
def test_extreme_numbers_give_no_traceback(tmp_path, capsys, command, numbers):
    cost, constant, slope = numbers.split()
    (tmp_path / "p.dat-s").write_text(f"2\n1\n2\n{cost} {cost}\n0 1 1 2 {constant}\n1 1 1 1 {slope}\n2 1 2 2 1\n")
    code = main([command, str(tmp_path / "p.dat-s")])
    assert code == 0 or (code in (1, 2) and "rescale the data" in capsys.readouterr().err)


@pytest.mark.parametrize("command", ["solve", "inspect"])
def test_huge_declared_blocks_are_refused_before_they_are_allocated(tmp_path, capsys, command):
    (tmp_path / "p.dat-s").write_text(f"1\n2000\n{'1000000 ' * 2000}\n1\n1 1 1 1 1\n")
    tracemalloc.start()
    code, peak = main([command, str(tmp_path / "p.dat-s")]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert code == 3 and "check the block sizes" in capsys.readouterr().err and peak < 50e6
