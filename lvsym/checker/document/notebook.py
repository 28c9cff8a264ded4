"""The Markdown cells of a Jupyter notebook, each line with its line in the file."""

import json
import json.scanner
import re
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from lvsym.checker.document.symbols import with_plain_spaces
from lvsym.checker.passages import Place
from lvsym.errors import LvsymError


class _Placed(str):
    """A string of the JSON file that knows where it starts."""

    position = 0


def _placed_string(text: str, start: int, strict: bool) -> tuple[_Placed, int]:
    value, end = json.decoder.scanstring(text, start, strict)  # type: ignore[attr-defined]
    placed = _Placed(value.encode("utf-8", "replace").decode())
    placed.position = start
    return placed, end


def _cells(text: str, name: str) -> list[Any]:
    decoder: Any = json.JSONDecoder()
    decoder.parse_string = _placed_string
    decoder.scan_once = json.scanner.py_make_scanner(decoder)  # type: ignore[attr-defined]
    try:
        notebook = decoder.decode(text)
    except json.JSONDecodeError as error:
        raise LvsymError(f"{name}:{error.lineno}: this is not a notebook: {error.msg}") from None
    except (RecursionError, ValueError):
        notebook = None
    if not isinstance(notebook, dict) or not isinstance(notebook.get("cells"), list):
        raise LvsymError(f"{name} is not a notebook of format 4; open it in Jupyter and save it")
    return notebook["cells"]


def markdown_cells(text: str, name: str) -> Iterator[list[tuple[str, Place]]]:
    line_ends = [match.start() for match in re.finditer("\n", text)]
    for cell in _cells(text, name):
        if not isinstance(cell, dict) or cell.get("cell_type") != "markdown":
            continue
        written = cell.get("source")
        lines: list[tuple[str, Place]] = []
        for piece in written if isinstance(written, list) else [written]:
            if not isinstance(piece, _Placed):
                raise LvsymError(f"{name} is not a notebook: a Markdown cell holds no text")
            place = Place(name, bisect_left(line_ends, piece.position) + 1)
            first, *others = with_plain_spaces(piece).split("\n")
            begun, begun_at = lines.pop() if lines else ("", place)
            lines.append((begun + first, begun_at if begun else place))
            lines += [(line, place) for line in others]
        yield lines
