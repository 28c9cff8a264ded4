"""The comments that start with ``lvsym:``."""

import os
import re
from dataclasses import replace
from pathlib import Path

from lvsym.checker.document.symbols import as_latex
from lvsym.checker.judging.context import Context, spelling_of
from lvsym.checker.judging.definitions import defined, with_definition
from lvsym.checker.judging.naming import name_of
from lvsym.checker.judging.suppositions import relations_of, supposing
from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.passages import Instruction
from lvsym.checker.syntax.statements import read_statements
from lvsym.checker.syntax.tokens import Unreadable
from lvsym.errors import LvsymError
from lvsym.model.load import catalogue, load
from lvsym.model.names import GREEK_NAMES, suggestion
from lvsym.stochastic.closures import closure_named

_WORDS = (
    "assume",
    "model",
    "stationary",
    "closure",
    "let",
    "claim",
    "condition",
    "skip",
    "begin",
    "end",
    "topic",
)
_OFF = ("off", "none", "nothing")


def directed(scope: Scope, instruction: Instruction, folder: Path | None) -> Scope:
    """Return the scope after a directive."""
    word, _, rest = instruction.text.strip().replace("\t", " ").partition(" ")
    rest = rest.strip()
    try:
        if word in ("claim", "condition", "skip"):
            return replace(scope, next_is=word)
        if word == "stationary":
            return replace(scope, stationary=rest not in _OFF)
        if word == "closure":
            return replace(scope, closure=_approximation(rest))
        if word == "topic":
            name, _, options = rest.partition(" ")
            topic = (name, options) if name else None
            return Scope(
                scope.model,
                scope.has_model,
                scope.loaded,
                assumptions=scope.assumptions,
                outer=scope.outer,
                topic=topic,
            )
        if word == "begin":
            return replace(scope, outer=scope)
        if word == "end":
            return scope.outer or scope
        if word == "model":
            return Scope(
                load(_model_file(rest, instruction, folder)), has_model=True, outer=scope.outer
            )
        if word == "assume" and rest in _OFF:
            return replace(
                scope,
                model=scope.loaded or scope.model,
                assumptions=(),
                points=(),
                doubt="",
                supposed=(),
            )
        if word in ("assume", "let"):
            return (_assumed if word == "assume" else _let)(scope, _latex(rest))
        raise LvsymError(
            f"there is no directive '{word}'.{suggestion(word, _WORDS)} "
            f"They are {', '.join(_WORDS[:-1])}"
        )
    except (LvsymError, Unclear, Unreadable) as error:
        place, cause = instruction.place, getattr(error, "cause", error)
        raise LvsymError(
            f"{place.file}:{place.line}: lvsym: {instruction.text.strip()}: {cause}"
        ) from None


def _approximation(name: str) -> str:
    if name in _OFF:
        return ""
    noise = re.sub(r"[-_ ]", "", name.lower()) in ("linearnoise", "lna")
    return "linear noise" if noise else closure_named(name).name


def _model_file(name: str, instruction: Instruction, folder: Path | None) -> str | Path:
    path = Path(instruction.place.file).parent / name
    if folder is not None and os.path.isfile(path):
        if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
            raise LvsymError("the model lies outside the folder of the notes; give it with --model")
        return path
    if name.lower() in catalogue():
        return catalogue()[name.lower()]
    raise LvsymError("there is no such model in the folder of the notes, or in the catalogue")


def _latex(text: str) -> str:
    """A directive may be typed as in a model file: ``mu1 = 2*lambda``."""

    def spelled(match: re.Match[str]) -> str:
        stem, below = match[1], match[2].lstrip("_")
        stem = f"\\{stem} " if stem in GREEK_NAMES or stem in ("exp", "log") else stem
        return f"{stem}_{{{below.replace('_', ',')}}}" if below else stem

    if "\\" not in text:
        text = re.sub(r"([A-Za-z]+)((?:_[A-Za-z0-9]+|\d+)*)", spelled, text.replace("==", "="))
    return as_latex(text.strip("$").replace("!=", r"\neq "))


def _assumed(scope: Scope, latex: str) -> Scope:
    context = Context(scope, Sentence(), latex)
    statements, _ = read_statements(latex, spelling_of(scope.model))
    parts = [part for each in statements for part in (each, *each.provisos)]
    scope = replace(scope, loaded=scope.loaded or scope.model)
    return supposing(
        scope, [relation for part in parts for relation in relations_of(context, part)]
    )


def _let(scope: Scope, latex: str) -> Scope:
    for statement in read_statements(latex, spelling_of(scope.model))[0]:
        name = name_of(scope, statement.sides[0], statement.sides[1:])
        if name is None or len(statement.sides) != 2:
            raise LvsymError("it needs a name and its meaning, as in 'let x = H'")
        scope = defined(Context(scope, Sentence(), latex), scope, name, statement.sides[1])
        definition = scope.definitions[name.key]
        if definition.value in scope.model.species:
            scope = replace(scope, counts={**scope.counts, name.key: definition.value})
        scope = with_definition(scope, name.key, replace(definition, names="let"))
    return scope
