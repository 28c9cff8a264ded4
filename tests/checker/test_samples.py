"""Whole pages of notes, each with a model-labelled verdict for every equation."""

import json
from pathlib import Path

import pytest

import lvsym

FOLDERS = sorted(Path(__file__).with_name("samples").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_every_equation_gets_its_expected_verdict(folder):
    expected = json.loads((folder / "expected.json").read_text("utf-8"))
    verdicts = lvsym.verify(next(folder.glob("notes.*")), model=folder / "model.lv")
    assert {each.label: each.verdict for each in verdicts} == expected
    assert all(each.witness for each in verdicts if each.verdict == "refuted")
