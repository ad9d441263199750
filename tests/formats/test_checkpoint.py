import shutil
import signal

import pytest
from oracle import chain, planted
from processes import ROOT, SAMPLE, SDPARA, sdpara, start, strict_json

from sdpara_core import InputError, pop, read, solve, write
from sdpara_core.cli import commands, main


@pytest.mark.parametrize("resumed_with", [{}, {"scm": "sparse"}, {"ranks": 2}])
def test_a_resumed_solve_goes_on_where_it_stopped(tmp_path, resumed_with):
    dense, seen = chain(), []
    whole = solve(dense.problem())
    solve(dense.problem(), checkpoint=tmp_path / "c", max_iters=5)
    resumed = solve(dense.problem(), checkpoint=tmp_path / "c", callback=seen.append, **resumed_with)
    dense.assert_solved(resumed)
    assert seen[0].iteration == 5
    assert abs(resumed.iterations - whole.iterations) <= 1


@pytest.mark.parametrize("name", ["v1", "0.2.0"])
def test_a_released_checkpoint_still_opens(tmp_path, name):
    seen = []
    shutil.copy(ROOT / f"tests/fixtures/pentagon-{name}.checkpoint", tmp_path / "c")
    assert solve(read(SAMPLE), checkpoint=tmp_path / "c", callback=seen.append).primal_objective == pytest.approx(
        5**0.5
    )
    assert seen[0].iteration == 4 and seen[0].gap < 0.1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda content: content, "another problem"),
        (lambda content: content[:-40], "damaged"),
        (lambda content: content[:30], "damaged"),
        (lambda content: content[:400] + b"x" + content[401:], "damaged"),
        (lambda content: content.replace(b'"version": 1', b'"version": 9'), "newer release"),
        (lambda content: b"my notes", "not a checkpoint"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_left_alone(tmp_path, change, cause):
    path = tmp_path / "c"
    solve(planted(0).problem(), checkpoint=path, max_iters=1)
    path.write_bytes(content := change(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        solve(planted(1).problem(), checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.posix
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_the_same_command_resumes_after_a_signal(tmp_path, name, code):
    number = getattr(signal, name)
    write(pop.relax(*pop.family("BroydenBand", 7)[:3]).problem, tmp_path / "p.dat-s")
    command = ["solve", tmp_path / "p.dat-s", "--json", "--verbose", "--checkpoint", tmp_path / "c"]
    with start(*SDPARA, *command, "--checkpoint-interval", 0 if number == signal.SIGKILL else 1000) as process:
        next(line for line in process.stderr if line.split()[0] == "2")
        process.send_signal(number)
        output = process.communicate()[0]
    assert process.returncode == code
    assert number == signal.SIGKILL or strict_json(output)["status"] == "interrupted"
    resumed = sdpara(*command)
    assert "resuming" in resumed.stderr
    assert strict_json(resumed.stdout)["primal_objective"] == pytest.approx(-7, abs=1e-5)


def test_a_signal_after_the_solve_does_not_lose_the_solution(tmp_path, monkeypatch):
    def signalled(*arguments):
        signal.raise_signal(signal.SIGTERM)
        write_solution(*arguments)

    write_solution = commands.write_solution
    monkeypatch.setattr(commands, "write_solution", signalled)
    assert main(["solve", str(SAMPLE), "--quiet", "--solution", str(tmp_path / "solution")]) == 0
    assert (tmp_path / "solution").stat().st_size
