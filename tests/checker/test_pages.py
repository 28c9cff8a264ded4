"""Pages of notes in many notations, parted by ``%%%%``. A page holds its model after ``%:``.

The tag of an equation has the first letter of each model-labelled verdict that is acceptable.
"""

import re
from pathlib import Path

import pytest

import lvsym

FILES = sorted(Path(__file__).with_name("pages").glob("*.tex"))


def misjudged(page):
    lines = re.findall(r"^%: (.*)", page, re.MULTILINE)
    model = lvsym.parse("\n".join(lines)) if lines else None
    verdicts = lvsym.verify(page, model=model, timeout=None)
    assert len(verdicts) == page.count(r"\tag")
    return [v for v in verdicts if v.verdict[0].upper() not in v.label or "its own (" in v.reason]


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_every_equation_gets_the_verdict_of_its_tag(file):
    pages = file.read_text("utf-8").split("%%%%")
    assert [(v.latex, v.verdict, v.reason) for page in pages for v in misjudged(page)] == []
