import json
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from lvsym.checker.summary import verdicts_text
from lvsym.checker.verdict import Verdict
from lvsym.report.mathml import mathml
from lvsym.report.verdicts_html import verdicts_page, verdicts_table
from lvsym.report.verdicts_json import verdicts_json

PROVED = Verdict("n.tex", 3, None, "a = a", "proved", "plain algebra", "both sides agree")
REFUTED = Verdict(
    "n.tex", 42, "eq:mean", r"\dot m = \mu m", "refuted", "moment equation", "the sides differ",
    witness={"mu": "2", "m": "1"}, correct=r"-\mu m", step=1, difference=r"2\mu m", slip="a sign",
    explanation=("L n = -mu n",),
)  # fmt: skip


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, value in attributes if not value.startswith("#")}

    def handle_data(self, data):
        self.text += data


def test_text_has_one_unindented_line_for_each_equation_and_then_a_count():
    lines = verdicts_text([PROVED, REFUTED]).splitlines()
    assert [line for line in lines if not line.startswith(" ")] == [
        "n.tex:3: proved: plain algebra",
        "n.tex:42: refuted (eq:mean)",
        "2 equations: 1 proved, 1 refuted",
    ]
    assert {r"    correct: -\mu m", "    witness: mu = 2, m = 1"} <= set(lines)


def test_the_proof_is_shown_only_when_asked_for():
    for report in (verdicts_text, verdicts_json):
        assert "L n" in report([REFUTED], explain=True)
        assert "L n" not in report([REFUTED])


def test_a_label_cannot_steer_the_terminal():
    assert "\x1b" not in verdicts_text([replace(PROVED, label="\x1b[2J")])


def test_only_a_refuted_entry_has_a_witness():
    proved, refuted = json.loads(verdicts_json([PROVED, REFUTED]))["equations"]
    assert proved["label"] is None
    assert refuted.keys() - proved.keys() == {"witness", "correct", "step", "difference", "slip"}
    assert refuted["witness"] == {"mu": "2", "m": "1"}


@pytest.mark.parametrize(
    "text",
    ["<script>x</script>", "a_b&%$", r"\href{next.html}{x}", r"\style{top:0}{x}", '"><img src=x>'],
)
def test_what_the_user_typed_stays_text_in_html(text):
    fields = ("file", "label", "latex", "reading", "reason", "correct", "slip", "remedy")
    typed = replace(REFUTED, **dict.fromkeys(fields, text), witness={text: text})
    verdicts = [typed, replace(typed, file="other", latex=rf"x = \text{{{text}}}")]
    for page in (verdicts_page(verdicts, text, text), verdicts_table(verdicts)):
        parsed = Parsed(page)
        assert not parsed.tags & {"script", "img"}
        assert not parsed.attributes & {"href", "src", "style"}
        assert text in parsed.text


@pytest.mark.parametrize(
    ("latex", "read_aloud", "tag"),
    [
        (r"a < \frac{b}{2}", "a<b2", "mfrac"),
        (r"a &= b \\ &= c", "a=b=c", "mtable"),
        (r"a &=& b \\ &=& c", "a=b=c", "mtable"),
        (r"\begin{aligned} a &= b \\[1ex] c &= d \end{aligned}", "a=bc=d", "mtable"),
        (r"\dv[2]{N}{t} = \qty(1)", "d2Ndt2=(1)", "mfrac"),
        (r"\pdv{G}{x}{y} = \dv{t} \expval{n}", "∂2G∂x∂y=ddt⟨n⟩", "mfrac"),
        (r"\text{a\_b\&\%\$\textbackslash{}} \text{if $n>0$}", "a_b&%$\\if\xa0n>0", "mtext"),
    ],
)
def test_typeset_mathematics_keeps_every_symbol(latex, read_aloud, tag):
    tree = ElementTree.fromstring(mathml(latex, block=True))
    assert "".join(tree.itertext()) == read_aloud
    assert tree.find(f".//{tag}") is not None


@pytest.mark.parametrize("latex", [r"\frac{a", r"\unknown x", "x^", "{" * 3000 + "}" * 3000])
def test_what_cannot_be_typeset_is_shown_as_typed(latex):
    assert mathml(latex) == f"<code>{latex}</code>"
