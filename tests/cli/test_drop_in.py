import re
import shutil
from pathlib import Path

import pytest
from processes import run

from sdpara_core.cli import main

HEAD = "2\n3\n2 -2 1\n1 2\n"
SPARSE = HEAD + "0 1 1 2 -1\n0 2 1 1 0.5\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n2 2 2 2 1\n2 3 1 1 1\n"
DENSE = HEAD + "{{{0,-1},{-1,0}} {0.5,0} {0}}\n{{{1,0},{0,0}} {1,0} {0}}\n{{{0,0},{0,1}} {0,1} {1}}\n"
START_SPARSE = "{3, 4}\n" + "".join(
    f"{k} {place} 5\n" for k in (1, 2) for place in ("1 1 1", "1 2 2", "2 1 1", "2 2 2", "3 1 1")
)
START_DENSE = "{3, 4}\n" + "{{{5,0},{0,5}} {5,5} {5}}\n" * 2
NUMBER = r"[-+]\d\.\d+e[-+]\d+"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"p.dat-s": SPARSE, "p.dat": DENSE, "p.ini-s": START_SPARSE, "p.ini": START_DENSE}.items():
        Path(name).write_text(text)
    shutil.copy("/usr/share/sdpa/param.sdpa", "defaults")


def value(text, key):
    return re.search(rf"{re.escape(key)} *= (\S+)", text)[1]


@pytest.mark.parametrize(
    "call",
    [
        "p.dat-s out",
        "p.dat out p.ini -pt 2",
        "p.dat-s out p.ini-s -dimacs -numThreads 2",
        "-ds p.dat-s -o out -p defaults -is p.ini-s",
        "-o out -dd p.dat -id p.ini -dimacs -k 0.5",
    ],
)
def test_output_matches_sdpa(call):
    run("sdpa", *call.split())
    theirs = Path("out").read_text()
    assert main(call.split()) == 0
    ours = Path("out").read_text()
    assert value(ours, "phase.value") == "pdOPT"
    for key in ("objValPrimal", "objValDual"):
        assert float(value(ours, key)) == pytest.approx(float(value(theirs, key)), abs=1e-5)
    closing, solution = (
        [re.search(span, text, re.DOTALL)[0] for text in (ours, theirs)]
        for span in ("phase.value.*?infPrint", "xVec.*?main loop")
    )
    assert re.findall(r"(?m)^.*=", closing[0]) == re.findall(r"(?m)^.*=", closing[1])
    assert re.sub(NUMBER, "N", solution[0]) == re.sub(NUMBER, "N", solution[1])
    numbers = [[float(word) for word in re.findall(NUMBER, text)] for text in solution]
    assert numbers[0] == pytest.approx(numbers[1], abs=2e-3)
    assert ("err6" in ours) == ("-dimacs" in call)
    assert (re.search(r"(?m)^ 0 .*\+1.10e\+01", ours) is not None) == (".ini" in call)  # c'x at the initial point


def test_param_sdpa_in_the_folder_is_used():
    lines = Path("defaults").read_text().splitlines()
    Path("param.sdpa").write_text(
        "\r\n".join(["2 iterations", *lines[1:10], "%+.9e", "NOPRINT", *lines[12:]]), "utf-16"
    )
    assert main(["p.dat-s", "out"]) == 0
    ours = Path("out").read_text()
    assert value(ours, "Iteration") == "2" and value(ours, "phase.value") != "pdOPT"
    assert re.search(r"xVec = \n\{\+\d\.\d{9}e.*\nxMat = \nNOPRINT\n", ours)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("defaults", ("1.0E-7", "1,0E-7"), "defaults, line 2: '1,0E-7' is not a valid epsilonStar"),
        ("defaults", ("%+8.3e", "%n%s"), "defaults, line 11"),
        ("p.ini-s", ("2 3 1 1 5", "2 3 1 1 0"), "initial Y is not positive definite"),
    ],
)
def test_bad_side_files(capsys, name, change, cause):
    Path(name).write_text(Path(name).read_text().replace(*change))
    assert main(["-ds", "p.dat-s", "-o", "out", "-p", "defaults", "-is", "p.ini-s"]) == 2
    assert cause in capsys.readouterr().err and not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "phase"),
    [("1\n1\n-2\n1\n0 1 1 1 1\n1 1 1 1 1\n1 1 2 2 -1\n", "dUNBD"), ("1\n1\n-1\n-1\n1 1 1 1 1\n", "pUNBD")],
)
def test_infeasible_phases_are_sdpas(text, phase):
    Path("p.dat-s").write_text(text)
    assert main(["p.dat-s", "out"]) == 0
    assert value(Path("out").read_text(), "phase.value") == phase
    assert value(run("sdpa", "p.dat-s", "out").stdout, "phase.value") == phase


@pytest.mark.parametrize(
    ("name", "text"), [("b.dat-s", SPARSE), ("b", SPARSE), ("b.dat", DENSE), ("b.dat-s", "2\n3\n")]
)
@pytest.mark.parametrize("call", ["p.dat-s {}", "-ds p.dat-s -o {}", "solve p.dat-s --solution {}"])
def test_no_output_overwrites_a_problem(capsys, call, name, text):
    Path(name).write_text(text)
    assert main(call.format(name).split()) == 2
    assert "is a problem file" in capsys.readouterr().err and Path(name).read_text() == text


@pytest.mark.parametrize("call", ["p.dat-s result.dat", "solve p.dat-s --solution result.dat"])
def test_an_earlier_output_is_overwritten(call):
    assert [main(call.split()), main(call.split())] == [0, 0]
