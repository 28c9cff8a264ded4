import re
import shutil
import subprocess

import pytest

from lvsym.model.load import catalogue

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
QUICK = ("volterra-gause-witt", "sir")
AWKWARD = """# 100% <b>bold</b> \\input{x} $ & _ ^ ~ é 兔
a_b&%$: prey -> 2 prey; k_on*prey*e - d*prey^2
<script>: prey + lièvre -> 2 lièvre; k*prey*lièvre
[x]: lièvre -> ; mu1*lièvre
latex k = "\\hat{k}_1^*"
"""


def overhangs(file):
    """Compile a file, and return how far each line stands out of the margin, in points."""
    flags = ["-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"]
    run = subprocess.run(["pdflatex", *flags, file.name], cwd=file.parent, capture_output=True)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log[-1500:]
    return [float(points) for points in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log)]


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in catalogue()],
)
def test_the_sheet_of_each_catalogue_model_compiles_and_fits_the_page(name, command, tmp_path):
    checked = () if name in QUICK else ("--check",)
    status, _, err = command("derive", name, *checked, "-o", tmp_path / "sheet.tex")
    assert status == 0, err
    assert max(overhangs(tmp_path / "sheet.tex"), default=0) < 10


def test_awkward_names_and_labels_compile(command, tmp_path):
    (tmp_path / "a_b & c.lv").write_text(AWKWARD, encoding="utf-8")
    topics = "rates", "stability", "master", "linear-noise"
    assert command("derive", tmp_path / "a_b & c.lv", *topics, "-o", tmp_path / "s.tex")[0] == 0
    assert max(overhangs(tmp_path / "s.tex"), default=0) < 10
    _, markdown, _ = command("derive", tmp_path / "a_b & c.lv", "rates", "--format", "markdown")
    assert "<script>" not in markdown and "<b>" not in markdown


def test_a_fragment_can_be_input_in_a_paper_and_referred_to(command, tmp_path):
    topics = "master", "moments", "linear-noise"
    command("derive", "volterra-gause-witt", *topics, "--fragment", "-o", tmp_path / "part.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
        r"\input{part}\end{document}"
    )
    assert max(overhangs(tmp_path / "paper.tex"), default=0) < 10
    assert "eq:volterra-gause-witt:linear-noise:Var-H" in (tmp_path / "paper.aux").read_text()


def test_a_pdf_is_made_with_a_local_tex(command, tmp_path):
    assert command("derive", "sir", "ode", "-o", tmp_path / "my sheet.PDF")[0] == 0
    assert (tmp_path / "my sheet.PDF").read_bytes().startswith(b"%PDF")
