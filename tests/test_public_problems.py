import pytest

from sdpara_core import read, solve

# Optima as CSDP, SDPA or the collections report them.
OPTIMA = {
    "sdplib/arch0": 0.56651727,
    "sdplib/control3": 13.633266,
    "sdplib/gpp124-1": -7.3430762,
    "sdplib/hinf9": 236.249,
    "sdplib/mcp250-1": 317.26434,
    "sdplib/qap5": -436.0,
    "sdplib/theta3": 42.166982,
    "sdplib/truss7": -900.0014,
    "sparsepop/Bex9_2_1": -0.045918368,
    "sparsepop/st_glmp_fp2": 7.3445454,
    "structural/buck2": 292.3682,
    "degenerate/Example5": -502.9495,
    "cblib/HMCR-n100-m400": 0.01869928,
    "cblib/LogExpCR-n20-m800": 0.01974589,
    "cblib/gp_dave_1": 5.5065265,
    "mittelmann/rose13": -12.0,
    "dimacs/nb": -0.05070309,
    "dimacs/nql30": -0.94603,
    "dimacs/qssp30": -6.496675,
    "dimacs/sched_50_50_scaled": 7.852038,
    "dimacs/hamming_7_5_6": -42.666667,
}
SPARSE = {
    "power/opf300": -48.27671,
    "sdplib/thetaG11": 400.0,
    "generated/broyden10": -10.0,
    "generated/snl500": 0.8756663,
    "structural/mater-3": -133.91626,
}


@pytest.mark.parametrize("name", [*OPTIMA, *SPARSE])
def test_known_optimum(public, name):
    result = solve(read(public(name)))
    assert result.status == "optimal"
    assert result.primal_objective == pytest.approx((OPTIMA | SPARSE)[name], rel=1e-5, abs=1e-6)
    if name in SPARSE:
        result = result if result.method == "ipm" else solve(read(public(name)), method="ipm")
        assert (result.status, result.scm) == ("optimal", "sparse")
        assert result.primal_objective == pytest.approx(SPARSE[name], rel=1e-5)


@pytest.mark.parametrize("name", ["infp1", "infp2", "infd1", "infd2"])
def test_infeasible(public, name):
    assert solve(read(public(f"sdplib/{name}"))).status == ("primal" if "p" in name else "dual") + "_infeasible"


def test_weakly_infeasible(public):
    assert solve(read(public("degenerate/Example4"))).status == "dual_infeasible"


def test_barely_infeasible(public):
    assert solve(read(public("dimacs/filtinf1"))).status == "primal_infeasible"


def test_a_lost_interior_gets_a_larger_start(public):
    result = solve(read(public("sdplib/qap7")))
    assert result.status == "optimal" and result.primal_objective == pytest.approx(-424.82, abs=0.01)
    assert "starting further out" in result.attempts[-1].reason


def test_diverging_iterates_end_in_a_result(public):
    result = solve(read(public("forms/CompactDim2R7")))
    assert result.status == "dual_infeasible" or (result.status == "inaccurate" and max(map(abs, result.dimacs)) < 1e-6)
