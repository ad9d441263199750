import gzip

import numpy as np
import pytest
from oracle import CURVED, MIXED, planted
from processes import ROOT, sdpara, strict_json
from scipy.optimize import minimize_scalar

from sdpara_core import InputError, read, solve, write

SAMPLE = ROOT / "examples" / "utility.cbf"
BEST = minimize_scalar(lambda a: a * a / 2 - np.log(a) - np.sqrt(3 - a) - 1, bounds=(0.1, 2), options={"xatol": 1e-9})


def from_text(folder, text):
    (folder / "model.cbf").write_text(text)
    return read(folder / "model.cbf")


def test_the_objective_is_the_files_own(tmp_path):
    seen = []
    problem = read(SAMPLE)
    assert (problem.kinds, problem.exponents) == (["diagonal", "diagonal", "exp", "pow", "psd"], [0.5])
    result = solve(problem, callback=seen.append)
    objectives = [result.primal_objective, result.dual_objective, seen[-1].primal_objective]
    assert objectives == pytest.approx([-BEST.fun] * 3, abs=1e-6)
    assert result.x[0] == pytest.approx(BEST.x, abs=1e-5)
    write(problem, tmp_path / "copy.cbf.gz")
    printed = strict_json(sdpara("solve", tmp_path / "copy.cbf.gz", "--json", "--ranks", 2).stdout)
    assert printed["primal_objective"] == pytest.approx(-BEST.fun, abs=1e-6)


def test_as_an_editor_may_save_it(tmp_path):
    text = SAMPLE.read_text().replace("\n\n", "\n").replace(" ", "\t").replace("\n", " \r\n").replace("MAX", "max")
    (tmp_path / "unnamed").write_bytes(gzip.compress(text.encode("utf-16")))
    assert solve(read(tmp_path / "unnamed")).primal_objective == pytest.approx(-BEST.fun, abs=1e-6)


def test_what_is_written_reads_back(tmp_path):
    dense = planted(0, 9, CURVED + MIXED)
    write(dense.problem(), tmp_path / "planted.cbf")
    assert solve(read(tmp_path / "planted.cbf")).primal_objective == pytest.approx(dense.optimum, rel=1e-6)


POWERS = "POWCONES\n2 4\n1\n2\n3\n1\n1\n2\nPOW*CONES\n2 5\n2\n1\n3\n3\n1\n1\n2\n"


@pytest.mark.parametrize(
    ("cone", "values", "least"),
    [
        ("Q", [3, 4], 5),
        ("QR", [2, 3, 4], 25 / 4),
        ("EXP", [2, 3], 2 * np.exp(1.5)),
        ("EXP*", [3, -2], 2 * np.exp(-2.5)),
        ("@0:POW", [3, 4], 5),
        ("@1:POW", [2, 3, 3, 4], 5**4 / 2 / 9),
        ("@0:POW*", [3, 2], 2**4 / 4**3 / 4),
        ("@1:POW*", [2, 3, 5], 5**4 / 8 / 36 / 4),
    ],
)
@pytest.mark.parametrize("as_variables", [False, True])
def test_the_least_first_element_of_each_cone(tmp_path, cone, values, least, as_variables):
    n = 1 + len(values)
    text = f"VER\n3\n{POWERS}OBJSENSE\nMIN\n"
    if as_variables:
        text += f"VAR\n{n} 1\n{cone} {n}\nCON\n{n - 1} 1\nL= {n - 1}\nACOORD\n{n - 1}\n"
        text += "".join(f"{i} {i + 1} -1\n" for i in range(n - 1))
    else:
        text += f"VAR\n1 1\nF 1\nCON\n{n} 1\n{cone} {n}\nACOORD\n1\n0 0 1\n"
    text += f"OBJACOORD\n1\n0 1\nBCOORD\n{n - 1}\n"
    text += "".join(f"{i + (not as_variables)} {value}\n" for i, value in enumerate(values))
    assert solve(from_text(tmp_path, text)).primal_objective == pytest.approx(least, rel=1e-6)


def test_a_psd_variable_finds_the_least_eigenvalue(tmp_path):
    n = 30
    C = np.cov(np.random.default_rng(0).standard_normal((n, 2 * n)))
    text = f"VER\n1\nOBJSENSE\nMIN\nPSDVAR\n1\n{n}\nCON\n1 1\nL= 1\nBCOORD\n1\n0 -1\nFCOORD\n{n}\n"
    text += "".join(f"0 0 {i} {i} 1\n" for i in range(n)) + f"OBJFCOORD\n{n * (n + 1) // 2}\n"
    text += "".join(f"0 {i} {j} {C[i, j]}\n" for i, j in zip(*np.tril_indices(n)))
    result = solve(from_text(tmp_path, text))
    assert result.primal_objective == pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-6)
    assert result.x == pytest.approx(result.X[1][np.tril_indices(n)], abs=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PSDCON\n", "INT\n1\n0\nPSDCON\n", "line 20: INT: integer variables"),
        ("HCOORD\n", "CHANGE\nHCOORD\n", "line 54: CHANGE"),
        ("EXP 3", "ONENORM 3", "line 27: CON: the cone 'ONENORM' is not supported"),
        ("@0:POW", "@1:POW", "line 28: CON: '@1:POW' names no cone"),
        ("7 3\n", "8 3\n", "line 24: CON: 8 scalars in 3 cones are announced, but 7"),
        ("6 4 1.0", "7 4 1.0", "line 46: ACOORD: constraint 7 is not"),
        ("6 4 1.0", "0 1 2.0", "line 46: ACOORD: line 42 has the same position"),
        ("0 -3.0", "0 -3,0", "line 50: BCOORD: .* not a comma"),
        ("0 -3.0", "0 nan", "line 50: 'nan' is not a number"),
        ("0 1 1 2.0\n", "", "line 59: DCOORD: 1 entries are announced, but 0 follow"),
        ("1.0\n1.0\n", "1.0\n-1\n", "line 10: POWCONES: parameters must be positive"),
        ("VER\n3", "VER\n9", "line 4: VER: version 9"),
        ("MAX", "", "line 13: OBJSENSE: MIN or MAX"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        from_text(tmp_path, SAMPLE.read_text().replace(old, new))
