"""Reading Markdown, with the mathematics of Jupyter, GitHub, R Markdown, Quarto and MyST."""

import re
from bisect import bisect_left
from collections.abc import Sequence

from lvsym.checker.document.definitions import DEFINERS
from lvsym.checker.document.fences import without_code
from lvsym.checker.document.latex import add_display
from lvsym.checker.document.macros import Macros
from lvsym.checker.document.prose import Prose
from lvsym.checker.document.rows import LONGEST_EQUATION, equations, is_display
from lvsym.checker.document.symbols import as_latex
from lvsym.checker.document.tokens import DIRECTIVE, Token, source, tokenise
from lvsym.checker.passages import Place

_WITHIN_PARAGRAPH = r"(?:[^\n]|\n(?![ \t]*\n))"
_DEFINING = "|".join(map(re.escape, [*DEFINERS, r"\let"]))
_MARK = re.compile(
    rf"""(?P<comment><!--)
    |^[ ]{{0,3}}(?:%|\[//\]:\ \#\ \()[ ]*(?P<directive>lvsym\s*:[^\n]*)
    |<(?P<html>pre|code|script|style)\b[^<>]*>
    |\{{math\}}`(?P<role>[^`]+)`|\$`(?P<github>[^`]+)`\$
    |(?P<ticks>`++){_WITHIN_PARAGRAPH}{{1,2000}}?(?<!`)(?P=ticks)(?!`)
    |(?P<display>\$\$|\\\\\[|\\\[)
    |\\begin\{{(?P<environment>[A-Za-z]+\*?)\}}
    |(?P<definition>{_DEFINING})(?![A-Za-z])
    |\\\\?\((?P<brackets>{_WITHIN_PARAGRAPH}{{1,2000}}?)\\\\?\)
    |\$(?P<dollars>(?:\\.|(?![$\\]){_WITHIN_PARAGRAPH}){{1,2000}}+)\$(?!\d)
    |^[ ]{{0,3}}\#{{1,6}}[ ](?P<heading>[^\n]*)
    |^(?P<underlined>[^\W\d][^\n$]*)\n(?:={{3,}}|-{{3,}})[ ]*$
    |(?P<item>^[ \t]*(?:[-*+]|\d{{1,3}}[.)])[ ])
    |(?P<blank>\n(?=[ \t]*\n))
    |(?P<ignored>\\[\\$`]|</?[a-z][^<>\n$]{{0,200}}>|\]\([^()\s]{{0,500}}\))""",
    re.VERBOSE | re.MULTILINE,
)
_CLOSING = {"$$": "$$", r"\[": r"\]", r"\\[": r"\\]"}
_LABEL_AFTER = re.compile(r"[ \t]*(?:\(([^()\s]+)\)[ \t]*$|\s?\{#([^{}\s]+)[^{}\n]*\})", re.M)
_BOOKDOWN_LABEL = re.compile(r"\(\\#(eq:[^()\s]+)\)")
_BLANK_LINE = re.compile(r"\n[ \t]*\n")
_WORDS = re.compile(r"\n[ \t]*\n[ \t]*(?:#+ |[*_]*[A-Za-z][a-z]+[,:]? [a-z$]|[A-Za-z]{3,}[,:.]?\n)")
_LAYOUT_ENVIRONMENTS = ("aligned", "split", "gathered", "cases")


def read_markdown(lines: Sequence[tuple[str, Place]], macros: Macros, prose: Prose) -> None:
    if lines:
        text = "\n".join(without_code([line for line, _ in lines]))
        _Reader(text, [place for _, place in lines], macros, prose).read()
    prose.paragraph()


class _Reader:
    def __init__(self, text: str, places: list[Place], macros: Macros, prose: Prose) -> None:
        self._text, self._places, self._macros, self._prose = text, places, macros, prose
        self._line_ends = [match.start() for match in re.finditer("\n", text)]
        #: Where each closing mark comes next, so that none is searched for twice.
        self._ahead: dict[str, int] = {}

    def read(self) -> None:
        position = 0
        while match := _MARK.search(self._text, position):
            self._words(self._text[position : match.start()])
            position = self._act(match)
        self._words(self._text[position:])

    def _words(self, text: str) -> None:
        self._prose.words(re.sub(r"[*\[\]]|\b_+|_+\b", "", text).replace("|", " "))

    def _place(self, position: int) -> Place:
        return self._places[bisect_left(self._line_ends, position)]

    def _find(self, mark: str, start: int) -> int:
        """Return where ``mark`` comes next, or the length of the text."""
        if self._ahead.get(mark, -1) < start:
            found = self._text.find(mark, start)
            self._ahead[mark] = len(self._text) if found < 0 else found
        return self._ahead[mark]

    def _act(self, match: re.Match[str]) -> int:
        """Deal with one mark, and return where reading goes on."""
        kind, end = str(match.lastgroup), match.end()
        if kind == "comment":
            stop = self._find("-->", end)
            if stop == len(self._text):
                return end
            self._directive(self._text[end:stop], end)
            return stop + 3
        if kind == "html":
            stop = self._find(f"</{match[kind]}>", end)
            return end if stop == len(self._text) else stop
        if kind == "display":
            return self._delimited(match)
        if kind == "environment":
            return self._environment(match)
        if kind == "definition":
            return self._definition(match.start())
        if kind in ("role", "github", "brackets", "dollars"):
            if kind == "dollars" and self._is_stray(match):
                return match.start() + 1
            tokens = self._expanded(*match.span(kind))
            if not any(token.kind == "fault" for token in tokens):
                self._prose.inline(self._place(match.start()), as_latex(source(tokens)))
        elif kind == "directive":
            bracketed = match[0].lstrip().startswith("[")
            self._directive(match[kind].rstrip().removesuffix(")" * bracketed), end)
        elif kind in ("heading", "underlined"):
            self._prose.heading(match[kind].strip("# ").replace("*", ""))
        elif kind == "item":
            self._prose.stop()
        elif kind == "blank":
            self._prose.paragraph()
        return end

    def _is_stray(self, match: re.Match[str]) -> bool:
        """Whether a dollar sign, such as a price's, only seems to be closed by a later one."""
        inside = match["dollars"]
        if any(map(is_display, re.findall(r"\\begin\{(\w+)", inside))):
            return not inside.lstrip().startswith(r"\begin")
        price = inside[0].isdigit() and "=" not in inside
        return inside[-1].isspace() and (price or self._text.startswith("$", match.end()))

    def _directive(self, comment: str, position: int) -> None:
        if directive := DIRECTIVE.fullmatch(" ".join(comment.strip("-").split())):
            self._prose.instruction(self._place(position), directive[1])

    def _expanded(self, start: int, stop: int) -> list[Token]:
        first = bisect_left(self._line_ends, start)
        latex = _BOOKDOWN_LABEL.sub(r"\\label{\1}", _unescaped(self._text[start:stop]))
        tokens = tokenise(latex, lambda line: self._places[first + line], set())
        self._macros.in_mathematics = True
        return list(self._macros.expand(tokens))

    def _definition(self, start: int) -> int:
        """Read a definition that stands in the text, as Pandoc allows, to the end of its line."""
        stop, depth = start, 0
        while stop < len(self._text) and (stop == start or depth > 0):
            line = self._text[stop : self._find("\n", stop + 1)]
            depth += line.count("{") - line.count("}")
            stop += len(line)
            if not line.strip():
                break
        self._expanded(start, stop)
        return stop

    def _delimited(self, match: re.Match[str]) -> int:
        opening, start = match[0], match.end()
        stop = self._find(_CLOSING[opening], start)
        closed = stop < len(self._text) and not _WORDS.search(self._text, start, stop)
        if opening != "$$" and not (closed and re.search(r"[=<>\\]", self._text[start:stop])):
            return start  # An escaped bracket, as in "\[1\]".
        if not closed:
            return self._unclosed(opening, match)
        end = stop + len(opening)
        after = _LABEL_AFTER.match(self._text, end)
        self._display(start, stop, after and (after[1] or after[2]))
        return after.end() if after else end

    def _environment(self, match: re.Match[str]) -> int:
        name = match["environment"]
        if not is_display(name) and name not in _LAYOUT_ENVIRONMENTS:
            return match.end()
        closing = rf"\end{{{name}}}"
        stop = self._find(closing, match.end())
        if stop == len(self._text) or self._find(match[0], match.end()) < stop:
            return self._unclosed(match[0], match)
        self._display(match.start(), stop + len(closing), None)
        return stop + len(closing)

    def _unclosed(self, opening: str, match: re.Match[str]) -> int:
        blank = _BLANK_LINE.search(self._text, match.end(), match.end() + LONGEST_EQUATION)
        stop = blank.start() if blank else len(self._text)
        place = self._place(match.start())
        found = equations("", self._expanded(match.end(), stop), place)
        found[-1].fault = f"the {opening} on line {place.line} is never closed"
        add_display(found, place, self._macros, self._prose)
        return stop

    def _display(self, start: int, stop: int, label: str | None) -> None:
        found = equations("", self._expanded(start, stop), self._place(start), label)
        add_display(found, self._place(stop), self._macros, self._prose)


def _unescaped(latex: str) -> str:
    """Undo the escapes that keep Markdown's hands off mathematics, but not within a label."""
    if re.search(r"(?<!\\)\\\\(?:frac|dot|partial|left|begin)\b", latex) and not re.search(
        r"(?<!\\)\\[A-Za-z]", latex
    ):
        latex = latex.replace("\\\\", "\\")
    escapes = {r"\_": "_", r"\*": "*", "&lt;": "<", "&gt;": ">", "&amp;": "&", "\\" * 4: "\\\\"}
    pattern = r"\\(?:label|tag|text)\{[^{}]*\}|\\{4}|\\.|&(?:lt|gt|amp);"
    return re.sub(pattern, lambda match: escapes.get(match[0], match[0]), latex)
