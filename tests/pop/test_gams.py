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


HEAD, MODEL, SOLVE = (
    "Variables z, x;\nEquations e;\ne.. z =e= sqr(x - 2);\n",
    "Model m /all/;\n",
    "Solve m using nlp min z;\n",
)
BINARY = "Variables z; Binary Variable b;\nEquations e; e.. z =e= sqr(b - 0.25);\n" + MODEL
FOOTER = "m.limrow=0; m.limcol=0;\n$if NOT '%gams.u1%' == '' $include '%gams.u1%'\n$if not set T $set T NLP\n"


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        (HEAD + MODEL + FOOTER + "Solve m using %T% minimizing z;", 0),
        (HEAD + MODEL + SOLVE + "x.fx = 0;\nScalar s 'a solve'; s = m.modelstat; put s /;", 0),
        (HEAD + "$if '%gams.u1%' == '' x.up = 1;\n" + MODEL + SOLVE, 1),
        (HEAD + "$if set other\nx.up = 1;\nx.lo = 5;\n" + MODEL + SOLVE, 9),
        (HEAD + "$set top -1\nx.up = %top%;\n" + MODEL + SOLVE, 9),
        (HEAD + "$eolcom #\nx.up = 1; # x.up = 0;\n" + MODEL + SOLVE, 1),
        (HEAD + MODEL + "Equation f; f.. x =l= 0;\n" + SOLVE, 0),
        (HEAD + "Equation f; f.. x =l= 0;\nModel a /all/, m /a - f/;\n" + SOLVE, 0),
        (HEAD + "x.up = 1;\nPositive Variable x;\n" + MODEL + SOLVE, 1),
        (HEAD + "Variable idle; idle.lo = 1; idle.up = 0;\n" + MODEL + SOLVE, 0),
        (HEAD.replace("x;", "x") + "option limrow = 0\n" + MODEL + SOLVE, 0),
        (BINARY + "Solve m minimizing z using minlp;", 1 / 16),
        (BINARY + "Solve m minimizing z using rminlp;", 0),
        (BINARY + "b.prior = inf; Solve m using minlp minimizing z;", 0),
        (BINARY + "b.up = 3; Solve m using minlp minimizing z;", "b is binary"),
        (HEAD + MODEL + SOLVE.replace("m using", "mm using"), "'mm' is not a declared model"),
        (HEAD + MODEL + SOLVE.replace("nlp", "%unset%"), "expected 'lp'"),
        (HEAD + MODEL + SOLVE + "Negative Variable x;", "before the Solve"),
        (HEAD + MODEL + SOLVE + "loop(i, solve m using nlp max z);", "second Solve"),
        (HEAD + MODEL + "m.limrow = 0\nx.up = 1;\n" + SOLVE, "expected ';'"),
        (HEAD + MODEL + "x.up = 1; option clear = x;\n" + SOLVE, "'clear'"),
        (HEAD + MODEL + "$onecho > file\nx.up = 1;\n$offecho\n" + SOLVE, "directive '.onecho'"),
        (HEAD + MODEL + "$if exist file x.up = 1;\n" + SOLVE, "conditions of .if"),
        (HEAD.replace("sqr(x - 2)", "power(x + z + x*z + x*x*z + 1, 33)*power(x + z + 1, 90)"), "too large"),
        ("Variables objvar, x, y, z, w; Equation e; e.. objvar =e= power(x+y+z+w+1, 100);", "2,000,000 products"),
    ],
)
def test_a_file_means_what_it_means_to_gams(tmp_path, text, outcome):
    (tmp_path / "model.gms").write_text(text)
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            pop.read(tmp_path / "model.gms")
    else:
        found = pop.read(tmp_path / "model.gms").solve()
        assert found.certified and found.value == pytest.approx(outcome, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"symbolic_solver_labels": True}, {"put_results": "results"}])
def test_what_pyomo_writes(tmp_path, options):
    from pyomo import environ

    m = environ.ConcreteModel()
    m.x, m.on = environ.Var([1, 2], bounds=(-3, 2), initialize=1), environ.Var(within=environ.Binary)
    m.t = environ.Var(within=environ.NonNegativeReals)
    m.disc, m.band = (
        environ.Constraint(expr=m.x[1] ** 2 + m.x[2] ** 2 <= 2),
        environ.Constraint(expr=(1, m.t + m.on, 3)),
    )
    m.gain = environ.Objective(expr=m.x[1] * m.x[2] / 2 - m.t - m.on / 4 + 5, sense=environ.maximize)
    m.write(str(tmp_path / "model.gms"), io_options=options)
    found = pop.read(tmp_path / "model.gms").solve()
    assert found.certified and found.value == pytest.approx(5.25)


@pytest.mark.parametrize("equation", ["cost =E= {}", "cost =G= {}", "{} - cost =L= 0"])
def test_an_objective_of_squares_is_certified(tmp_path, equation):
    squares = "30*sqr(v - sqr(u)) + sqr(u - 2) + 5*sqr(w - u*v) + 7"
    (tmp_path / "model.gms").write_text(
        f"Variables u, v, w, cost; Equations goal;\ngoal.. {equation.format(squares)};\n"
        "Model fit / all /; Solve fit using NLP minimizing cost;\n"
    )
    solution = pop.read(tmp_path / "model.gms").solve()
    assert solution.certified and 7 - 1e-3 < solution.bound <= 7
