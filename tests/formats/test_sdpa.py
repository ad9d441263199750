import codecs
import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import planted

from sdpara_core import InputError, Problem, read, solve, write
from sdpara_core.formats import checkpoint
from sdpara_core.formats.scan import Numbers
from sdpara_core.formats.sdpa import parse_problem
from sdpara_core.problem import program_of

HEAD, BODY = "2\n2\n2 -2\n1.5 -2\n", "0 1 1 2 -1.25\n0 2 1 1 0.5\n1 1 1 1 1\n1 2 1 1 3\n2 1 2 2 1\n2 2 2 2 4\n"
CLEAN = HEAD + BODY
EXPECTED = Problem(
    [1.5, -2], [[[[0, -1.25], [-1.25, 0]], [0.5, 0]], [np.diag([1, 0]), [3, 0]], [np.diag([0, 1]), [0, 4]]]
)
DENSE = HEAD + "{ {{0,-1.25},{-1.25,0}} {0.5,0} }\n{ {{1,0},\n{0,0}} {3,0} }\n{ {{0,0},{0,1}} {0,4} }\n"
SPELLINGS = {
    "clean": CLEAN,
    "comments": f'"a title\n* 3 notes\nA bare title\n{HEAD}* entries\n{BODY}# the end',
    "trailing comments": CLEAN.replace("0.5\n", "0.5  * half\n"),
    "labels": "2 = mDIM\n2=nBLOCK\n(2, -2) = bLOCKsTRUCT\n{1.5, -2}\n" + BODY,
    "costs on two lines": CLEAN.replace("1.5 -2", "1.5\n-2"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "tabs": CLEAN.replace(" ", "\t"),
    "commas": CLEAN.replace(" ", ","),
    "semicolons": CLEAN.replace(" ", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    "exponents": CLEAN.replace("1.5", "+1.5D+00").replace("0.5", "5d-1").replace("-1.25", "-.125E1"),
    "real indices": CLEAN.replace("2 2 2 2 4", "2.0 2.0 2.000e+00 2. 4"),
    "typography": CLEAN.replace(" ", "\u00a0").replace("-", "\u2212"),
    "lower triangle": CLEAN.replace("0 1 1 2", "0 1 2 1"),
    "both triangles": CLEAN + "0 1 2 1 -1.25\n",
    "explicit zeros": CLEAN + "1 1 1 2 0\n1 2 1 2 0\n",
    "any order": HEAD + "".join(reversed(BODY.splitlines(keepends=True))),
    "dense": DENSE,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": ("* café\n" + CLEAN).encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode()),
}


def fingerprint(problem):
    return checkpoint.fingerprint(program_of(problem))


def saved(tmp_path, content, name="p.dat-s"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


@pytest.mark.parametrize("name", ["p.dat-s", "P.DAT-S", "p.dat", "P.DAT.GZ"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(tmp_path, spelling, name):
    assert fingerprint(read(saved(tmp_path, SPELLINGS[spelling], name))) == fingerprint(EXPECTED)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "empty"),
        ("2\n2\n", 2, "truncated"),
        ("2\n2\n2 -2\n1.5\n", 4, "truncated"),
        (HEAD, 4, "truncated"),
        (CLEAN[:-5], 10, "truncated"),
        (CLEAN + "3 1 1 1 1\n", 11, r"matrix 3 is out of range \(0 to 2\)"),
        (CLEAN + "1 3 1 1 1\n", 11, "block 3 is out of range"),
        (CLEAN + "1 1 0 1 1\n", 11, "row 0 is out of range"),
        (CLEAN + "1 1 1 1.5 1\n", 11, "column 1.5 is not a whole number"),
        (CLEAN + "1 2 1 2 1\n", 11, "off-diagonal entry .* diagonal block 2"),
        (CLEAN + "0 1 2 1 7\n", 11, "conflicting duplicate.* on line 5"),
        (CLEAN.replace("0.5", "NaN"), 6, "NaN"),
        (CLEAN.replace("0.5", "-inf"), 6, "infinity"),
        (CLEAN.replace("0.5", "1e999"), 6, "too large"),
        (CLEAN.replace("0.5", "0.5x\x1b"), 6, r"'0.5x\\x1b' is not a number"),
        (CLEAN.replace("0.5", "0,5"), 6, "decimal comma"),
        (CLEAN.replace("1.5", "1,5"), 4, "decimal comma"),
        (CLEAN.replace("2 -2", "2 0"), 3, "size 0"),
        (CLEAN.replace("2 -2", "2000000000 -2"), 3, "size 2000000000"),
        ("2000000000" + CLEAN[1:], 1, "only 91 bytes"),
        ("-2" + CLEAN[1:], 1, "not a whole number"),
        (DENSE.replace("{-1.25,0}", "{7,0}"), 5, "asymmetric"),
    ],
)
def test_bad_files_get_file_line_and_cause(tmp_path, content, line, cause):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}, line {line}: .*{cause}"):
        read(path)


def test_unreadable_files(tmp_path):
    for content, cause in (
        (gzip.compress(CLEAN.encode())[:-12], "gzip data is truncated"),
        (b"PK\x03\x04", "zip archive"),
    ):
        with pytest.raises(InputError, match=cause):
            read(saved(tmp_path, content))
    with pytest.raises(InputError, match="cannot read .*absent"):
        read(tmp_path / "absent")


@settings(max_examples=400)
@given(
    st.sampled_from([CLEAN, DENSE]),
    st.lists(
        st.tuples(
            st.integers(0, 99),
            st.integers(0, 4),
            st.binary(max_size=3) | st.text("0123456789-e., \n", max_size=12).map(str.encode),
        ),
        max_size=4,
    ),
)
def test_damage_gives_a_valid_problem_or_a_located_error(text, edits):
    content = bytearray(text.encode())
    for at, length, replacement in edits:
        content[at : at + length] = replacement
    try:
        problem = parse_problem("f", bytes(content))
    except InputError as error:
        assert re.fullmatch(r"f, line \d+: .+", str(error))
    else:
        matrix, block, row, col, value = problem.entries
        assert (
            (matrix <= problem.m) & (row >= 0) & (row <= col) & (col < problem.layout.sizes[block]) & np.isfinite(value)
        ).all()


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=30),
    st.sampled_from(["%r", "%.6e", "%.25e", "%.60f"]),
)
def test_numbers_are_rounded_correctly(values, style):
    words = [style % value for value in values if abs(value) < 1e308]
    assert Numbers("f", " ".join(words).encode()).values.tolist() == [float(word) for word in words]


@pytest.mark.parametrize("name", ["p.dat-s", "p.dat-s.gz"])
def test_writing_loses_nothing(tmp_path, name):
    problem = planted(0, 4, [("psd", 3), ("diagonal", 2)]).problem()
    write(problem, tmp_path / name)
    assert fingerprint(read(tmp_path / name)) == fingerprint(problem)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_cones_and_equalities_are_written_with_the_same_optimum(tmp_path):
    dense = planted(1)
    write(dense.problem(), tmp_path / "p.dat-s")
    assert solve(read(tmp_path / "p.dat-s")).primal_objective == pytest.approx(dense.optimum, rel=1e-6)


@pytest.mark.parametrize("section", ["*INTEGER\n*1\n", "*INTEGER*\r\n*2\r\n", "* integer\n\n* 1", "*RANK1\n*1\n"])
def test_integer_variables_are_refused_but_a_comment_is_not(tmp_path, section):
    with pytest.raises(InputError, match=rf"line {(HEAD + BODY).count(chr(10)) + 1}: the .* cannot be solved"):
        read(saved(tmp_path, HEAD + BODY + section))
    assert fingerprint(read(saved(tmp_path, "* integer program, relaxed\n* 3 notes\n" + HEAD + BODY))) == fingerprint(
        EXPECTED
    )
