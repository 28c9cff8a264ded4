"""TeX source as tokens that remember where they stand. Comments and verbatim text end here."""

import re
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from lvsym.checker.passages import Place

Kind = Literal[
    "command", "word", "sign", "space", "paragraph",
    "begin", "end", "label", "tag", "directive", "fault", "unread",
]  # fmt: skip


class Token(NamedTuple):
    """For ``begin``, ``end``, ``label`` and ``tag`` the text is the name between the braces."""

    kind: Kind
    text: str
    place: Place

    def is_sign(self, sign: str) -> bool:
        return self.kind == "sign" and self.text == sign

    def is_command(self, *names: str) -> bool:
        return self.kind == "command" and self.text in names


DIRECTIVE = re.compile(r"[%\s]*lvsym\s*:\s*(.*?)\s*", re.IGNORECASE | re.DOTALL)

_VERBATIM = (
    "verbatim Verbatim BVerbatim LVerbatim lstlisting minted comment alltt filecontents "
    "pycode pyblock sageblock sagesilent Sinput Soutput Highlighting"
)
_DECLARES_VERBATIM = re.compile(
    r"\\(?:lstnewenvironment|DefineVerbatimEnvironment|excludecomment|newtcblisting)\s*\{(\w+)\}"
)
_TOKEN = re.compile(
    r"""(?P<word>[A-Za-z]+)
    |(?P<paragraph>[ \t]*+\n(?:[ \t]*+\n)+[ \t]*)
    |(?P<chunk>^<<[^\n]*>>=)
    |(?P<space>[ \t]+\n?[ \t]*|\n[ \t]*)
    |%(?P<comment>[^\n]*)(?:\n[ \t]*+(?!\n))?
    |\\begin\s*\{(?P<begin>[\w* -]{1,60})\}
    |\\end\s*\{(?P<end>[\w* -]{1,60})\}
    |\\label\s*\{(?P<label>(?:[^{}\n\#]|\{[^{}\n\#]{0,99}\}){0,500}+)\}
    |\\tag\*?\s*\{(?P<tag>(?:[^{}\n\#]|\{[^{}\n\#]{0,99}\}){0,500}+)\}
    |(?P<code>\\(?:url|path|href|lstinline|mintinline\{\w+\})(?:\[[^]\n]{0,99}\])?\{[^{}\n]*\}
      |\\(?:verb\*?|lstinline(?:\[[^]\n]{0,99}\])?|mintinline\{\w+\})
        (?P<fence>[^A-Za-z\s])[^\n]{0,500}?(?P=fence))
    |(?P<command>\\(?:[A-Za-z@]+|[^\n]))
    |(?P<sign>.)""",
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)
_END_OF_CHUNK = re.compile(r"^@", re.MULTILINE)


def tokenise(text: str, place_of: Callable[[int], Place], verbatim: set[str]) -> list[Token]:
    """Return the tokens of ``text``; ``place_of(n)`` is the place of its line ``n``, from 0.

    ``verbatim`` holds the verbatim environments that the notes declare, and gains any here.
    """
    verbatim.update(_DECLARES_VERBATIM.findall(text), _VERBATIM.split())
    tokens: list[Token] = []
    position, line, place = 0, 0, place_of(0)
    while match := _TOKEN.match(text, position):
        kind, stop = str(match.lastgroup), match.end()
        if kind == "comment":
            if directive := DIRECTIVE.fullmatch(match[kind].rstrip()):
                tokens.append(Token("directive", directive[1], place))
            elif match[0].endswith(match[kind]) and text.startswith("\n", stop):
                tokens.append(Token("paragraph", " ", place))
        elif kind == "chunk":
            closing = _END_OF_CHUNK.search(text, stop)
            stop = closing.end() if closing else len(text)
        elif kind == "begin" and match[kind].rstrip("*") in verbatim:
            ending = rf"\end{{{match[kind]}}}"
            found = text.find(ending, stop)
            stop = len(text) if found < 0 else found + len(ending)
        elif kind != "code":
            shown = " " if kind in ("space", "paragraph") else match[kind]
            tokens.append(Token(kind, shown, place))  # type: ignore[arg-type]
        if newlines := text.count("\n", position, stop):
            line += newlines
            place = place_of(line)
        position = stop
    return _with_stray_braces_marked(tokens)


def _with_stray_braces_marked(tokens: list[Token]) -> list[Token]:
    """Turn a brace that never closes into a word, so that no argument runs on for ever."""
    opened = []
    for index, token in enumerate(tokens):
        if token.is_sign("{"):
            opened.append(index)
        elif opened and token.is_sign("}"):
            opened.pop()
    for index in opened:
        tokens[index] = tokens[index]._replace(kind="word")
    return tokens


def source(tokens: Iterable[Token]) -> str:
    """Return tokens as LaTeX again, on one line."""
    pieces = [" "]
    after_name = False
    for kind, text, _ in tokens:
        if kind in ("begin", "end"):
            text = rf"\{kind}{{{text}}}"
        elif kind in ("label", "tag", "directive", "fault", "unread"):
            continue
        if text == " " and pieces[-1] == " ":
            continue
        pieces += [" ", text] if after_name and text[:1].isalpha() else [text]
        after_name = kind == "command" and text[-1].isalpha()
    written = "".join(pieces).strip()
    # Stripping must not leave the backslash of a final control space behind.
    odd = (len(written) - len(written.rstrip("\\"))) % 2
    return written[:-1].rstrip() if odd else written


class Stream:
    """Tokens waiting to be read, with TeX's ways of taking arguments from them."""

    def __init__(self, tokens: list[Token]) -> None:
        self._waiting = tokens[::-1]
        #: How many tokens of the source itself remain, beneath those that were put back.
        self.unread = len(tokens)
        #: Tokens taken so far, which measures the work done.
        self.taken = 0

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def at_source(self) -> bool:
        return len(self._waiting) == self.unread

    def take(self) -> Token:
        token = self._waiting.pop()
        self.unread = min(self.unread, len(self._waiting))
        self.taken += 1
        return token

    def rest(self) -> list[Token]:
        return [self.take() for _ in range(len(self._waiting))]

    def put_back(self, tokens: list[Token]) -> None:
        self._waiting += reversed(tokens)

    def peek(self) -> Token | None:
        """Return the next token that is not a space, without taking any."""
        for token in reversed(self._waiting):
            if token.kind != "space":
                return token
            self.taken += 1
        return None

    def skip_spaces(self) -> None:
        while self._waiting and self._waiting[-1].kind == "space":
            self.take()

    def accept(self, sign: str) -> bool:
        """Take the sign if it comes next."""
        following = self.peek()
        if not (following and following.is_sign(sign)):
            return False
        self.skip_spaces()
        self.take()
        return True

    def single(self) -> Token | None:
        """Take one token as TeX counts them, which of a word is its first letter."""
        if not self:
            return None
        token = self.take()
        if token.kind == "word" and len(token.text) > 1:
            self.put_back([token._replace(text=token.text[1:])])
            return token._replace(text=token.text[0])
        return token

    def argument(self) -> list[Token] | None:
        """Take a group without its braces, or one token; ``None`` if neither comes."""
        following = self.peek()
        if not following or following.kind in ("end", "paragraph") or following.is_sign("}"):
            return None
        if self.accept("{"):
            return self.until(["}"])
        self.skip_spaces()
        token = self.single()
        return [token] if token else None

    def optional(self, opening: str = "[", closing: str = "]") -> list[Token] | None:
        if not self.accept(opening):
            return None
        return self.until([closing])

    def until(self, ending: list[str]) -> list[Token] | None:
        """Take tokens up to ``ending`` outside braces, and drop it; ``None`` if it never comes."""
        taken: list[Token] = []
        depth = 0
        while self._waiting:
            token = self.take()
            taken.append(token)
            fits = depth == 0 and token.text == ending[-1]
            if fits and [each.text for each in taken[-len(ending) :]] == ending:
                return taken[: -len(ending)]
            depth += token.is_sign("{") - token.is_sign("}")
            if depth < 0 or (depth == 0 and token.kind == "paragraph" and ending != ["}"]):
                break
        self.put_back(taken)
        return None

    def name(self) -> str:
        """Take an argument, and return it as text."""
        return source(self.argument() or [])
