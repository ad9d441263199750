"""Holds the shape that docs/architecture.md describes."""

import ast
import re

import pytest
from processes import ROOT

CORE = ROOT / "sdpara_core"
FILES = sorted(CORE.rglob("*.py"))
FOLDERS = sorted(path.parent.name for path in CORE.glob("*/__init__.py"))
# Each may import only those after it.
ORDER = [
    "__main__",
    "__init__",
    "cli",
    "pop",
    "snl",
    "updates",
    "solver",
    "remote",
    "driver",
    "methods",
    "formats",
    "presolve",
    "verdict",
    "operators",
    "partition",
    "cholesky",
    "schur",
    "problem",
    "options",
    "result",
    "cones",
    "precise",
    "graphs",
    "runtime",
    "data",
    "errors",
    "version",
]


def nodes(path):
    return ast.walk(ast.parse(path.read_text()))


def imports():
    """Yield (file, importer, imported), by the names at the top of the package."""
    for path in FILES:
        parts = path.relative_to(CORE).with_suffix("").parts
        for node in nodes(path):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    yield path, parts[0], name
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "sdpara" not in ast.unparse(node), f"{path} must import relatively"


def test_the_top_holds_only_the_public_face():
    modules = {path.stem for path in CORE.glob("[a-z]*.py")}
    assert modules == {"errors", "options", "problem", "result", "solver", "updates", "version"}


def test_imports_point_down_and_each_folder_says_where():
    found = list(imports())
    assert len(found) > 300
    for path, importer, imported in found:
        assert ORDER.index(importer) <= ORDER.index(imported), f"{path} imports {imported}"
        if importer in FOLDERS and imported in FOLDERS and importer != imported:
            allowed = re.search(r"It may import: (.*)\.", (CORE / importer / "__init__.py").read_text())[1]
            assert imported in allowed.split(", "), f"{path} imports {imported}"


@pytest.mark.parametrize("folder", FOLDERS)
def test_tests_mirror_the_folders(folder):
    assert any((ROOT / "tests" / folder).glob("test_*.py"))


def test_no_module_reaches_for_anothers_underscored_names():
    for path in FILES:
        own = {
            getattr(node, "name", None) or getattr(node, "id", None) or node.attr
            for node in nodes(path)
            if isinstance(node, ast.FunctionDef)
            or (isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store))
        }
        used = {node.attr for node in nodes(path) if isinstance(node, ast.Attribute)}
        used |= {node.name for node in nodes(path) if isinstance(node, ast.alias)}
        foreign = {name for name in used - own if re.match(r"_[A-Za-z]", name)}
        assert foreign <= {"_replace", "_make", "_fields", "_asdict", "_exit"}, path


def test_only_the_cones_and_the_formats_name_the_second_order_cone():
    for path in FILES:
        names = {
            getattr(node, "id", None) or getattr(node, "name", None) or getattr(node, "value", None)
            for node in nodes(path)
            if isinstance(node, ast.Name | ast.alias | ast.Constant)
        }
        assert path.relative_to(CORE).parts[0] in ("cones", "formats") or not names & {"SecondOrder", "SOC", "soc"}, (
            path
        )
