"""Reading notes from a file or a string."""

import os
import re
import textwrap
from pathlib import Path

from lvsym.checker.document.folder import MOST_CHARACTERS, Folder
from lvsym.checker.document.latex import add_display, read_latex
from lvsym.checker.document.macros import Macros
from lvsym.checker.document.markdown import read_markdown
from lvsym.checker.document.notebook import markdown_cells
from lvsym.checker.document.prose import Prose
from lvsym.checker.document.rows import RELATION, equations, is_display
from lvsym.checker.document.symbols import as_latex, with_plain_spaces
from lvsym.checker.document.tokens import Token
from lvsym.checker.passages import Passage, Place
from lvsym.errors import LvsymError
from lvsym.model.files import read_text

#: The kind of notes that each extension stands for. Any other file is told by its content.
FORMATS = (
    dict.fromkeys([".tex", ".ltx", ".latex", ".rnw"], "latex")
    | dict.fromkeys([".md", ".markdown", ".rmd", ".qmd", ".myst", ".mdx"], "markdown")
    | {".ipynb": "notebook"}
)
_NOT_NOTES = {
    ".pdf": "give the LaTeX or Markdown that it was made from",
    ".docx": "convert it first, as with 'pandoc notes.docx -o notes.md'",
    ".lv": "it is a model, which goes after --model",
}
_SURELY_LATEX = re.compile(r"\\documentclass|\\begin\{document\}")
_LIKELY_LATEX = re.compile(r"^[ \t]*%|\\(?:(?:sub)?section|chapter|iffalse|verb|input)\b", re.M)
_MARKDOWN = re.compile(r"^(?:```|~~~|:::|#{1,6} )|<!--|\{math\}|\$\$ *(?:\(|\{#)", re.M)


def read_notes(path: str | os.PathLike[str]) -> list[Passage]:
    """Return the passages of a LaTeX, Markdown or notebook file, and of the files it includes."""
    file = Path(path)
    suffix = file.suffix.lower()
    if suffix in _NOT_NOTES:
        raise LvsymError(f"{file} cannot be read as notes: {_NOT_NOTES[suffix]}")
    return _passages(read_text(file), os.fspath(path), FORMATS.get(suffix), Folder(file))


def read_text_notes(text: str, name: str = "<text>") -> list[Passage]:
    """Return the passages of LaTeX, of Markdown, or of bare equations with no delimiters."""
    if len(text) > MOST_CHARACTERS:
        raise LvsymError(f"the notes are longer than {MOST_CHARACTERS:,} characters")
    return _passages(textwrap.dedent(with_plain_spaces(text)), name, None, Folder(None))


def _passages(text: str, name: str, kind: str | None, folder: Folder) -> list[Passage]:
    macros, prose = Macros(folder), Prose()
    text = with_plain_spaces(text)
    kind = kind or _kind_of(text)
    if kind == "latex":
        read_latex(text, name, macros, prose)
    elif kind == "markdown":
        lines = [(line, Place(name, n)) for n, line in enumerate(text.split("\n"), start=1)]
        read_markdown(lines, macros, prose)
    elif kind == "notebook":
        for cell in markdown_cells(text, name):
            read_markdown(cell, macros, prose)
    else:
        _read_bare(text, name, macros, prose)
    return prose.passages()


def _kind_of(text: str) -> str:
    if re.match(r'\s*\{\s*"', text):
        return "notebook"
    if _SURELY_LATEX.search(text):
        return "latex"
    if _MARKDOWN.search(text):
        return "markdown"
    outside = re.sub(r"\\(?:text|mbox)[a-z]*\{[^{}]*\}|\\\\|\\%|%.*", "", text)
    environments = any(map(is_display, re.findall(r"\\begin\s*\{(\w+)", outside)))
    if "$$" in outside and not environments and not _LIKELY_LATEX.search(text):
        return "markdown"
    if environments or re.search(r"\$|\\[\[(]|\\input\b", outside):
        return "latex"
    return "bare" if RELATION.search(as_latex(outside)) else "latex"


def _read_bare(text: str, name: str, macros: Macros, prose: Prose) -> None:
    """Read equations with no delimiters, where a new line parts them as ``\\\\`` does."""
    macros.in_mathematics = True
    tokens: list[Token] = []
    by_lines = "\\\\" not in text and r"\begin" not in text
    for token in macros.expand(macros.folder.tokens(text, name)):
        if by_lines and tokens and token.place != tokens[-1].place:
            tokens.append(tokens[-1]._replace(kind="command", text="\\\\"))
        tokens.append(token)
    place = Place(name, 1)
    add_display(equations("gather", tokens, place), place, macros, prose)
