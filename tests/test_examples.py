import re
import runpy
import shutil

import pytest
from processes import ROOT

PAGES = [ROOT / "README.md", *(page for page in sorted(ROOT.glob("docs/*.md")) if "```python" in page.read_text())]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example_checks_its_own_answer(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_code_in_the_docs_prints_what_its_comments_say(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text()))
    exec(code, {})
    promised = re.findall(r"(?m)^print\(.*\)  # (.*)$", code)
    assert promised and capsys.readouterr().out.splitlines() == promised
