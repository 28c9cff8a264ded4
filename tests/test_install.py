import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.slow


def run(*command, folder):
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_wheel_and_a_git_url_install_a_working_command_without_extras(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    run(sys.executable, "-m", "build", "--wheel", "-o", tmp_path, ROOT, folder=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(wheel).namelist()} == {
        "lvsym"
    }
    run(sys.executable, "-m", "venv", "env", folder=tmp_path)
    programs = tmp_path / "env" / "bin"
    for source in (wheel, f"git+{ROOT.as_uri()}"):
        run(programs / "pip", "install", "-q", source, folder=tmp_path)
        topics = "stability", "moments", "probabilities"
        run(programs / "lvsym", "derive", "sir", *topics, "--check", "-o", "s.tex", folder=tmp_path)
        assert "proved" in run(
            programs / "lvsym", "verify", "s.tex", "--model", "sir", folder=tmp_path
        )
        run(programs / "pip", "uninstall", "-qy", "lvsym", folder=tmp_path)
