"""The blocks of Markdown: code is blanked, and fenced mathematics becomes ``$$``, line for line."""

import re
from collections.abc import Iterator

_FENCE = re.compile(r"\s*(?:[-*+] |\d+[.)] )?(`{3,}|~{3,}|:{3,})\s*([^`]*)")
_QUOTE = re.compile(r"(?: {0,3}> ?)+")
_CONTAINER = re.compile(r"\s*(?:[-*+] |\(?\w{1,3}[.)] |!!! |\?\?\?|: |<[a-z])")
_OPTION = re.compile(r"\s*:?(label|name|nowrap|class|enumerated|typst):\s*(.*)")
_MATHEMATICS = re.compile(r"math\b|\{math\}")
#: The MyST directives and raw blocks whose content is part of the notes.
_PROSE = re.compile(
    r"\{(?:=(?:la)?tex|prf:\w+|admonition|attention|caution|danger|error|hint|important|note|"
    r"seealso|tip|warning|margin|sidebar|dropdown|toggle|exercise|solution|topic|card|tab-set|"
    r"tab-item|div|theorem|lemma|proof|example|definition|corollary|proposition)[}\s,]"
)
_YAML_MACRO = re.compile(r"""\s+['"]?\\*([A-Za-z]+)['"]?\s*:\s*(['"])(.*)\2\s*""")


def without_code(lines: list[str]) -> Iterator[str]:
    """Yield one line for each of ``lines``."""
    length = _front_matter_length(lines)
    yield from _macros_in_front_matter(lines[:length])
    closing, mathematics, quoted = "", False, False
    in_display = in_container = False
    may_be_code = True
    round_prose: list[str] = []
    for line in lines[length:]:
        quote = _QUOTE.match(line)
        quoted = quoted if closing or in_display else bool(quote)
        line = line[quote.end() :] if quote and quoted else line
        fence = _FENCE.fullmatch(line)
        if closing:
            if fence and fence[1].startswith(closing) and not fence[2]:
                closing = ""
                yield "$$" if mathematics else ""
            else:
                yield _formula(line) if mathematics else ""
        elif fence:
            mathematics, in_display = bool(_MATHEMATICS.match(fence[2])), False
            colons = fence[1].startswith(":") and not fence[2].startswith("{code")
            if _PROSE.match(fence[2]) and not colons:
                round_prose.append(fence[1])
            elif round_prose and not fence[2] and fence[1].startswith(round_prose[-1]):
                round_prose.pop()
            elif mathematics or not colons:
                closing = fence[1]
            yield "$$" + _MATHEMATICS.sub("", fence[2], count=1) if mathematics else ""
        else:
            indented = line.expandtabs(4).startswith("    ")
            if indented and may_be_code and not in_container and not in_display:
                yield ""
                continue
            if line.strip() and not in_display and not line.startswith((" ", "\t")):
                in_container = bool(_CONTAINER.match(line)) or (in_container and not may_be_code)
            in_container |= bool(_CONTAINER.match(line)) and not in_display
            in_display = bool(line.strip()) and in_display != (line.count("$$") % 2 == 1)
            may_be_code = not line.strip() or line.startswith("#")
            yield line


def _formula(line: str) -> str:
    option = _OPTION.fullmatch(line)
    if option and option[1] in ("label", "name"):
        return rf"\label{{{option[2].strip()}}}"
    # A blank line parts the equations of a MyST block, and a comment keeps the lines counted.
    return "%" if option or line.strip() == "---" else line.replace("$$", "") or r"\\"


def _front_matter_length(lines: list[str]) -> int:
    if len(lines) < 2 or lines[0].strip() != "---" or not re.match(r"[\w-]+:|#", lines[1]):
        return 0
    return next((k + 1 for k in range(1, len(lines)) if lines[k].strip() in ("---", "...")), 0)


def _macros_in_front_matter(lines: list[str]) -> Iterator[str]:
    """Keep Pandoc's ``header-includes`` and MyST's ``math`` macros, as definitions in the text."""
    section = ""
    for line in lines:
        section = line.split(":")[0] if line[:1].isalpha() else section
        entry = _YAML_MACRO.fullmatch(line) if section == "math" else None
        if entry:
            body = entry[3].replace("\\\\", "\\") if entry[2] == '"' else entry[3]
            count = max(re.findall(r"#([1-9])", body), default="0")
            yield rf"\newcommand{{\{entry[1]}}}[{count}]{{{body}}}"
        else:
            definition = re.search(r"\\(?:(?:re)?newcommand|def|Declare\w+)\b.*\}", line)
            yield definition[0] if definition else ""
