import pytest
from processes import ROOT, sdpara, strict_json

from sdpara_core import InputError, pop

SAMPLE = ROOT / "examples" / "pooling.gms"


def test_the_command_answers_in_the_files_sense_and_names():
    finished = sdpara("pop", SAMPLE, "--json")
    answer = strict_json(finished.stdout)
    assert (finished.returncode, set(answer)) == (0, {"status", "bound", "value", "x", "order"})
    assert (answer["status"], answer["value"]) == ("certified", pytest.approx(400))
    assert 400 - 1e-7 <= answer["bound"] <= 400.004
    assert answer["x"] == pytest.approx(
        {"a": 0, "b": 100, "pool1": 0, "pool2": 100, "c1": 0, "c2": 100, "q": 1, "profit": 400}, abs=1e-4
    )
    assert sdpara("pop", SAMPLE, "--order", 1).returncode == 1


def test_the_grammar(tmp_path):
    (tmp_path / "model.gms").write_text("""
$title a model
$ontext
x**0.5
$offtext
VARIABLES x "length"
          y, unused, OBJVAR ;
Binary Variable on; Negative Variable z;
Equations e1, e2, idle;
E1.. objvar =e= sqr(x - 2) - -y**2/4 + POWER(z + 1, 2) - 2**-1*on + sqrt(4)
     * x;
e2.. x + y =G= 1.e0; idle.. x =N= 0;
y.fx = 2; x.up = +INF; x.lo = -1/2; x.l = 7; e2.m = 1;
option nlp = any;
""")
    model = pop.read(tmp_path / "model.gms")
    found = model.solve()
    assert list(model.variables) == ["x", "y", "unused", "OBJVAR", "on", "z"]
    assert found.certified and found.x == pytest.approx([1, 2, 0, 3.5, 1, -1], abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3*a + b", "3*a**0.5 + b", "line 12: this is not a polynomial: a variable has the power 0.5"),
        ("16*b", "16/b", "line 10: this is not a polynomial: a divisor"),
        ("16*b", "exp(b)", "line 10: this is not a polynomial: exp"),
        ("16*b", "2**b", "line 10: this is not a polynomial: an exponent"),
        ("16*b", "__import__('os')", "line 10: this is not a polynomial"),
        ("16*b", "16*d", "line 10: 'd' is not a declared variable"),
        ("16*b", "b**1e9", "line 10: this product is too large"),
        ("16*b", "(" * 5000, "line 10: brackets are nested"),
        ("2.5*", "2,5*", "line 13: expected ';', but found ','"),
        ("Variables profit", "Integer Variables profit", "line 5: integer variables"),
        ("demand2.. pool2 + c2 =L= 200;", "", "line 7: the equation demand2 is never defined"),
        ("q.lo", "$include more.gms\nq.lo", "line 18: the directive"),
        ("maximizing profit;", "", "line 21: .* truncated"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    (tmp_path / "model.gms").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        pop.read(tmp_path / "model.gms")


@pytest.mark.parametrize(("name", "optimum"), [("Bex3_1_2", -30665.539), ("Bex9_2_5", 5.0), ("st_e42", 18.784199)])
def test_public_models(public, name, optimum):
    found = pop.read(public(f"gams/{name}")).solve()
    assert found.certified and found.bound == pytest.approx(optimum, rel=1e-5)
