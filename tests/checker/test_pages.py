"""Pages of notes in many notations. A page holds its model after ``%:``, and the tag of each
equation is the first letter of its model-labelled verdict.
"""

import re
from pathlib import Path

import pytest

import lvsym

PAGES = sorted(Path(__file__).with_name("pages").glob("*.tex"))


def misjudged(text):
    lines = re.findall(r"^%: (.*)", text, re.MULTILINE)
    model = lvsym.parse("\n".join(lines)) if lines else None
    verdicts = lvsym.verify(text, model=model, timeout=None)
    assert len(verdicts) == text.count(r"\tag")
    return [each for each in verdicts if each.verdict[0].upper() != each.label]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_equation_gets_the_verdict_of_its_tag(page):
    assert [(v.line, v.verdict, v.reason) for v in misjudged(page.read_text("utf-8"))] == []
