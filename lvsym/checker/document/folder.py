"""The other files that notes bring in. Only the notes' own folder tree is ever read."""

import os
from collections.abc import Iterator
from pathlib import Path

from lvsym.checker.document.tokens import Stream, Token, source, tokenise
from lvsym.checker.passages import Place
from lvsym.errors import LvsymError
from lvsym.model.files import read_text

DEEPEST_INPUT = 20
MOST_INPUTS = 2000
MOST_CHARACTERS = 20_000_000

PACKAGES = {
    r"\usepackage": ".sty",
    r"\RequirePackage": ".sty",
    r"\documentclass": ".cls",
    r"\LoadClass": ".cls",
}
_IMPORTS = (r"\import", r"\subimport")
INPUTS = frozenset({r"\input", r"\include", r"\subfile", *_IMPORTS, *PACKAGES})
#: Packages whose commands the grammar knows, so that a local copy need not be followed.
_UNDERSTOOD = ("amsmath", "amssymb", "amsfonts", "mathtools", "physics", "bm", "xparse")
#: Files of a TeX distribution, and generated pictures and lists: none holds the author's equations.
_NO_NOTES = ("glyphtounicode", "xy", "xypic", "epsf", "amssym", "amssym.def", "psfig")
_NO_NOTES_SUFFIXES = (".pgf", ".tikz", ".pdf_tex", ".pdf_t", ".pstex_t", ".eps_tex", ".bbl")


class Folder:
    """Finds and reads included files. Notes given as a string have no folder, and include none."""

    def __init__(self, notes: Path | None) -> None:
        self._notes = notes
        self._open = [notes] if notes else []
        self._packages: set[Path] = set()
        self._inputs = self._characters = 0
        self.verbatim: set[str] = set()

    def tokens(self, text: str, name: str) -> list[Token]:
        return tokenise(text, lambda line: Place(name, line + 1), self.verbatim)

    def included(self, command: Token, stream: Stream) -> Iterator[list[Token]]:
        """Take the arguments of an including command, and yield the tokens that it stands for."""
        if command.text in PACKAGES:
            stream.optional()
            for name in stream.name().split(","):
                path = self._find(name.strip() + PACKAGES[command.text])
                if path and path not in self._packages and path.stem not in _UNDERSTOOD:
                    self._packages.add(path)
                    yield from self._read(path, command)
            return
        name = _file_name(command, stream)
        path = self._find(f"{name}.tex") or self._find(name)
        if path and path.suffix in _NO_NOTES_SUFFIXES:
            return
        if path and not any(path.samefile(each) for each in self._open):
            yield from self._read(path, command)
        elif name not in _NO_NOTES and not name.endswith(_NO_NOTES_SUFFIXES):
            why = "it includes itself" if path else self._why_not_found(name)
            yield [Token("unread", f"'{name}' was not read: {why}", command.place)]

    def preamble_of(self, name: str) -> list[Token]:
        """Return the preamble of the main document that a chapter names, if it is in reach."""
        path = self._find(name)
        if not path or path.samefile(self._open[0]):
            return []
        preamble, found, _ = read_text(path).partition(r"\begin{document}")
        return self.tokens(preamble, str(path)) if found else []

    def _find(self, name: str) -> Path | None:
        for beside in self._open[:1] + self._open[-1:]:
            path = Path(os.path.normpath(beside.parent / name))
            if self._holds(path) and os.path.isfile(path):
                return path
        return None

    def _holds(self, path: Path) -> bool:
        if not self._notes or "\0" in str(path):
            return False
        return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(self._notes.parent))

    def _why_not_found(self, name: str) -> str:
        if not self._notes:
            return "notes given as a string include no files"
        places = (self._notes.parent / name, self._notes.parent / f"{name}.tex")
        if all(map(self._holds, places)):
            return "there is no such file"
        return "it lies outside the folder of the notes"

    def _read(self, path: Path, command: Token) -> Iterator[list[Token]]:
        text = read_text(path)
        self._inputs += 1
        self._characters += len(text)
        for amount, limit, what in (
            (len(self._open), DEEPEST_INPUT, "levels of included files"),
            (self._inputs, MOST_INPUTS, "included files"),
            (self._characters, MOST_CHARACTERS, "characters in included files"),
        ):
            if amount > limit:
                where = f"{command.place.file}:{command.place.line}"
                raise LvsymError(f"{where}: the notes have more than {limit:,} {what}")
        self._open.append(path)
        yield until_the_end(self.tokens(text, str(path)))
        self._open.pop()


def until_the_end(tokens: list[Token]) -> list[Token]:
    """Return an included file's tokens up to where TeX would leave it."""
    for index, token in enumerate(tokens):
        whole_line = index == 0 or tokens[index - 1].place != token.place
        ends = token.kind == "end" and token.text == "document"
        if ends or (whole_line and token.is_command(r"\endinput")):
            return tokens[:index]
    return tokens


def _file_name(command: Token, stream: Stream) -> str:
    if command.text in _IMPORTS:
        stream.accept("*")
        return os.path.join(stream.name(), stream.name())
    following = stream.peek()
    if following and following.is_sign("{"):
        return stream.name().strip('"')
    stream.skip_spaces()
    name = []
    while stream and (token := stream.take()).kind in ("word", "sign"):
        name.append(token)
    return source(name)
