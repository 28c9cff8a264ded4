"""Whole commands, from the shell, against the time that Python takes to import SymPy."""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from tests.benchmarks.measure import Measurement, Workload, timed

LVSYM = Path(sys.executable).with_name("lvsym")

#: Ten kinds of equation about ``volterra-gause-witt``. Each appears ten times with a different
#: whole number for ``@``, so that none repeats. The last kind is a slip.
EQUATIONS = [
    r"@ \frac{dH}{dt} = @ H (\lambda - c H - \alpha P)",
    r"\frac{d}{dt} (H + @ P) = \lambda H - c H^2 + (@ \beta - \alpha) H P - @ \mu P",
    r"\frac{d}{dt} \ln (H^{@} P) = @ (\lambda - c H - \alpha P) + \beta H - \mu",
    r"H^* + @ P^* = \frac{\mu}{\beta} + @ \frac{\lambda \beta - c \mu}{\alpha \beta}",
    r"@ \det J(H^*, P^*) = @ \alpha \beta H^* P^*",
    r"@ \frac{d \langle H \rangle}{dt} = @ \lambda \langle H \rangle"
    r" - @ c \langle H^2 \rangle - @ \alpha \langle H P \rangle",
    r"\frac{d}{dt} \mathbb{E}[P^2 + @ P] = \beta \mathbb{E}[H P (2 P + 1 + @)]"
    r" - \mu \mathbb{E}[P (2 P - 1 + @)]",
    r"\operatorname{Var}(H + @ P) = \operatorname{Var}(H) + 2 \cdot @ \operatorname{Cov}(H, P)"
    r" + @^2 \operatorname{Var}(P)",
    r"(\lambda - @ \mu)^2 + 4 \cdot @ \lambda \mu = (\lambda + @ \mu)^2",
    r"\frac{d}{dt} \mathbb{E}[@ P] = @ \beta \mathbb{E}[H] \mathbb{E}[P] - @ \mu \mathbb{E}[P]",
]


def shell(*command):
    seconds, done = timed(subprocess.run, command, capture_output=True, text=True)
    return Measurement(seconds, (done.returncode, done.stdout))


def verify():
    displays = (
        "Next,\n\\begin{equation}\n" + equation.replace("@", str(k)) + "\n\\end{equation}\n"
        for k in range(2, 12)
        for equation in EQUATIONS
    )
    with tempfile.TemporaryDirectory() as folder:
        notes = Path(folder, "notes.tex")
        notes.write_text("\n".join(displays))
        return shell(LVSYM, "verify", notes, "--model", "volterra-gause-witt", "--format", "json")


def right_verdicts(answer, _):
    found = Counter(entry["verdict"] for entry in json.loads(answer[1])["equations"])
    return found == {"proved": 90, "refuted": 10}, "90 proved, 10 refuted"


def prints(text, answer, _):
    return answer[0] == 0 and text in answer[1], f"prints `{text}`"


def _workload(name, work, ours, target, agree):
    peer = partial(shell, sys.executable, "-c", "import sympy")
    return Workload(name, work, ours, "`import sympy`", peer, target, agree)


def _command(name, arguments, target, text):
    ours = partial(shell, LVSYM, *arguments.split())
    return _workload(name, f"`lvsym {arguments}`", ours, target, partial(prints, text))


WORKLOADS = [
    _command("sheet", "derive volterra-gause-witt", 1 / 8, "Var[H]"),
    _workload("verify", "`lvsym verify`, 100 equations", verify, 1 / 10, right_verdicts),
    _command("help", "--help", 1, "derive"),
    _command("models", "models", 1, "pure-death"),
]
