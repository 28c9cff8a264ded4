"""Open an SBML or Antimony file, and refuse by name what a ``Model`` cannot represent."""

import importlib
import re
import threading
from itertools import accumulate
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.parsers import expat

from lvsym.errors import LvsymError, located
from lvsym.model.core import Model
from lvsym.model.files import read_text
from lvsym.model.names import canonical

#: Both libraries recurse in compiled code, which a deeper file would crash.
DEEPEST = 100

#: Packages that only draw or annotate a model, or whose mathematics is read with the core.
_HARMLESS_PACKAGES = {"layout", "render", "groups", "l3v2extendedmath"}
#: libsbml's errors about annotations, notes, ontology terms, units and empty lists.
_COSMETIC_ERRORS = {
    *range(10307, 10310), 10311, *range(10401, 10405), *range(10801, 10806), *range(20401, 20422),
    20203, 21103, 21123,
}  # fmt: skip

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "→": "->", "⇒": "=>", "⇌": "->", "∅": " "}
)
_QUOTED_OR_COMMENT = re.compile(r'("[^"]*"|```.*?```|/\*.*?\*/|(?://|#)[^\n]*)', re.DOTALL)
#: libAntimony keeps the loaded model in global state.
_ANTIMONY = threading.Lock()


def read_sbml(path: str | Path) -> Model:
    """Return the model in an SBML file of level 2 or 3."""
    return _model(read_text(Path(path)), Path(path))


def read_antimony(path: str | Path) -> Model:
    """Return the main model of an Antimony file, with its submodels flattened."""
    antimony, path = _library("antimony"), Path(path)
    text = _plain_antimony(read_text(path), path)
    with _ANTIMONY:
        try:
            antimony.addDirectory(str(path.parent))
            if antimony.loadAntimonyString(text) < 0:
                raise _antimony_error(antimony.getLastError(), text, path)
            sbml = antimony.getSBMLString(antimony.getMainModuleName())
            if not sbml:
                raise _antimony_error(antimony.getLastError(), text, path)
        finally:
            antimony.clearPreviousLoads()
            antimony.clearDirectories()
    return _model(sbml, path)


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise LvsymError(
            "reading SBML and Antimony needs python-libsbml and antimony; "
            "install them with: pip install 'lvsym[sbml]'"
        ) from None


def _plain_antimony(text: str, path: Path) -> str:
    """Spell typographic signs and Greek letters in ASCII, outside strings and comments."""
    pieces = _QUOTED_OR_COMMENT.split(text)
    for k in range(0, len(pieces), 2):
        code = re.sub(r"[^\S\n]", " ", pieces[k].translate(_TYPOGRAPHY)).replace("**", "^")
        pieces[k] = re.sub(r"[^\W\d]\w*", lambda name: canonical(name[0]), code)
    steps = ((c == "(") - (c == ")") for c in "".join(pieces[::2]))
    if max(accumulate(steps), default=0) > DEEPEST:
        raise LvsymError(f"{path}: brackets are nested more than {DEEPEST} deep")
    return "".join(pieces) + "\n"


def _antimony_error(message: str, text: str, path: Path) -> LvsymError:
    message = " ".join(message.split())
    found = re.fullmatch(r"Error in model string, line (\d+): (.*)", message)
    if not found:
        return LvsymError(f"{path}: Antimony cannot read this file: {message}")
    lines = text.splitlines()
    number = min(max(int(found[1]), 1), len(lines))
    line = lines[number - 1]
    column = len(line) - len(line.lstrip())
    return located(str(path), number, line, column, found[2], width=len(line.strip()))


def _model(text: str, path: Path) -> Model:
    libsbml = _library("libsbml")
    from lvsym.model.sbml.assembly import assembled

    # The text is decoded already, so an encoding that the file declares no longer holds.
    body = re.sub(r"\A\s*<\?xml[^>]*\?>", "", text)
    _screen_xml(body, path)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
    try:
        _refuse_damage(document)
        _flatten(document, libsbml)
        _refuse_unrepresentable(document, libsbml)
        return assembled(document.getModel(), path.stem)
    except LvsymError as error:
        raise LvsymError(f"{path}: {error}") from None
    except RecursionError:
        raise LvsymError(f"{path}: its rules and functions are nested too deeply") from None


def _screen_xml(text: str, path: Path) -> None:
    """Refuse XML that is broken, is not SBML, declares entities or is nested too deeply."""
    parser = expat.ParserCreate(namespace_separator=" ")
    depth = 0

    def refuse(cause: str) -> None:
        raise LvsymError(f"{path}:{parser.CurrentLineNumber}: {cause}")

    def enter(name: str, _: Any) -> None:
        nonlocal depth
        depth += 1
        if depth == 1 and name.split()[-1] != "sbml":
            refuse(f"this is not SBML: its outermost element is <{name.split()[-1]}>")
        if depth > 2 * DEEPEST:
            refuse(f"elements are nested more than {2 * DEEPEST} deep")

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = lambda *_: refuse("SBML has no DOCTYPE; remove it")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
        line = text.split("\n")[error.lineno - 1]
        raise located(str(path), error.lineno, line, error.offset, cause) from None


def _refuse_damage(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
        # Real files omit attributes that level 3 requires; they get the defaults of level 2.
        harmless = (
            error.getErrorId() in _COSMETIC_ERRORS
            or error.getPackage() in ("layout", "render", "groups")
            or re.search(
                r"attribute '?(constant|fast|reversible|boundaryC|hasOnly).* missing", detail
            )
        )
        if error.isFatal() or (error.isError() and not harmless):
            raise LvsymError(f"line {error.getLine()}: {error.getShortMessage()}. {detail}")
    if document.getLevel() not in (2, 3):
        raise LvsymError(f"this is SBML level {document.getLevel()}; save it as level 2 or 3")
    if document.getModel() is None:
        raise LvsymError("this SBML document holds no model")


def _flatten(document: Any, libsbml: ModuleType) -> None:
    composition = document.getPlugin("comp")
    if composition is None:
        return
    if composition.getNumExternalModelDefinitions():
        raise LvsymError("it takes submodels from other files; flatten it into one file first")
    conversion = libsbml.ConversionProperties()
    conversion.addOption("flatten comp", True)
    conversion.addOption("performValidation", False)
    if document.convert(conversion) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise LvsymError("libsbml cannot flatten its submodels")


def _refuse_unrepresentable(document: Any, libsbml: ModuleType) -> None:
    sbml = document.getModel()
    plugins = [document.getPlugin(k) for k in range(document.getNumPlugins())]
    packages = [plugin.getPackageName() for plugin in plugins]
    for k in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(document.getUnknownPackageURI(k)):
            packages.append(document.getUnknownPackagePrefix(k))
    # A function of the package 'distrib' is refused where a formula uses it.
    found = [f"the package '{p}'" for p in packages if p not in _HARMLESS_PACKAGES | {"distrib"}]
    for number, event in enumerate(sbml.getListOfEvents(), 1):
        found.append(f"the event '{event.getId() or event.getName() or number}'")
    for rule in sbml.getListOfRules():
        if rule.isAlgebraic():
            found.append(f"the algebraic rule '0 = {libsbml.formulaToL3String(rule.getMath())}'")
    found += [f"the fast reaction '{r.getId()}'" for r in sbml.getListOfReactions() if r.getFast()]
    if found:
        more = f" and {len(found) - 5} more" if len(found) > 5 else ""
        raise LvsymError(
            f"lvsym cannot represent {', '.join(found[:5])}{more}, and will not read the model "
            "with a part left out"
        )
