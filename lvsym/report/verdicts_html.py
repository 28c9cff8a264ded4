"""Verdicts as HTML: each equation typeset beside its verdict, on a page or in Jupyter."""

from collections.abc import Sequence
from html import escape

from lvsym.checker.summary import FAULTS, count_line, details
from lvsym.checker.verdict import Verdict
from lvsym.report.mathml import STYLE, mathml
from lvsym.report.page import page

#: Every rule is under ``.lvsym``, and no background is set, so that it suits any notebook theme.
_STYLE = """
.lvsym article { display: grid; grid-template-columns: 10.5em minmax(0, 1fr); gap: 0 1em;
  padding: .6em .8em; border-top: 1px solid #8884; border-left: 4px solid var(--mark);
  --mark: #7a8494; break-inside: avoid; }
.lvsym .proved { --mark: #23874a; }
.lvsym .refuted { --mark: #d03328; background: #d033280d; }
.lvsym .undecided { --mark: #b27500; background: #b275000d; }
.lvsym .approximation { --mark: #2f74d0; }
.lvsym header, .lvsym dt, .lvsym summary { font: .8em/1.9 system-ui, sans-serif; }
.lvsym header { overflow-wrap: anywhere; line-height: 1.5; padding-top: .5em; }
.lvsym header b { display: block; color: var(--mark); font-size: 1.15em; }
.lvsym header span { display: block; }
.lvsym .place, .lvsym dt, .lvsym summary { opacity: .72; }
.lvsym .equation { overflow-x: auto; overflow-y: hidden; padding: .3em .1em; }
.lvsym math[display="block"] { width: max-content; margin: 0; }
.lvsym dl { display: grid; grid-template-columns: 7.5em minmax(0, 1fr); gap: .1em .6em;
  margin: .3em 0 0; font-size: .94em; align-items: baseline; }
.lvsym dt, .lvsym dd { margin: 0; width: auto; float: none; padding: 0; }
.lvsym summary { cursor: pointer; }
.lvsym pre { white-space: pre-wrap; }
@media (max-width: 40em) { .lvsym article, .lvsym dl { display: block; } }
"""


def verdicts_page(verdicts: Sequence[Verdict], title: str, model: str = "") -> str:
    """Return a self-contained page; ``title`` names the notes, and ``model`` their model."""
    against = f" Judged against the model <code>{escape(model)}</code>." if model else ""
    body = [f"<h1>{escape(title)}</h1>", f"<p>{count_line(verdicts)}.{against}</p>"]
    for kind in FAULTS:
        links = [
            f'<a href="#equation-{number}">{escape(each.label or f"line {each.line}")}</a>'
            for number, each in enumerate(verdicts, start=1)
            if each.verdict == kind
        ]
        body += [f"<p>{kind.capitalize()}: {', '.join(links)}.</p>"] if links else []
    return page(title, "\n".join([*body, _articles(verdicts)]), _STYLE)


def verdicts_table(verdicts: Sequence[Verdict]) -> str:
    """Return a fragment for a notebook."""
    rules = "".join(f".lvsym {rule}\n" for rule in STYLE.strip().splitlines())
    return f"<style>{rules}{_STYLE}</style>\n{_articles(verdicts)}\n<p>{count_line(verdicts)}</p>"


def _articles(verdicts: Sequence[Verdict]) -> str:
    several = len({verdict.file for verdict in verdicts}) > 1
    articles = (_article(each, number, several) for number, each in enumerate(verdicts, start=1))
    # These classes keep a notebook's MathJax from reading dollar signs in the text.
    return '<div class="lvsym tex2jax_ignore mathjax_ignore">\n' + "\n".join(articles) + "\n</div>"


def _article(verdict: Verdict, number: int, with_file: bool) -> str:
    place = f"{verdict.file}:{verdict.line}" if with_file else f"line {verdict.line}"
    label = f'<span class="label">{escape(verdict.label)}</span>' if verdict.label else ""
    shown = [d for d in details(verdict) if verdict.verdict in FAULTS or d.name == "read as"]
    rows = "".join(
        f"<dt>{name}</dt><dd>{_formula(text) if is_latex else escape(text)}</dd>"
        for name, text, is_latex in shown
    )
    folded = [d for d in details(verdict) if d.is_latex or d not in shown]
    more = [f"written: {verdict.latex}", *(f"{name}: {text}" for name, text, _ in folded)]
    in_full = escape("\n".join([*more, *verdict.explanation]))
    return (
        f'<article id="equation-{number}" class="{verdict.verdict}"><header>'
        f'<b>{verdict.verdict}</b>{label}<span class="place">{escape(place)}</span></header>'
        f"<div>{_formula(verdict.latex)}<dl>{rows}</dl>"
        f"<details><summary>in full</summary><pre>{in_full}</pre></details></div></article>"
    )


def _formula(latex: str) -> str:
    return f'<div class="equation">{mathml(latex, block=True)}</div>' if latex else ""
