"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from lvsym.errors import LvsymError

PathLike = str | os.PathLike[str]


def check_target(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is an input."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise LvsymError(f"{path!r} is not the name of a file")
    if not os.fspath(path):
        raise LvsymError("the name of the file to write is empty")
    target = Path(path)
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        raise LvsymError(f"{target}: this is a folder; name a file to write")
    if not os.path.isdir(target.parent):
        raise LvsymError(f"{target}: the folder {target.parent} does not exist; create it first")
    for source in inputs:
        if os.path.exists(target) and os.path.exists(source) and target.samefile(source):
            raise LvsymError(f"{target}: this is an input, and would be lost; choose another name")
    # A rename would replace a read-only file without asking.
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise LvsymError(f"{target}: cannot write it: permission denied")


def write_whole(path: PathLike, content: bytes | str) -> None:
    """Write beside the target and rename, so that a failure leaves the old file as it was."""
    check_target(path)
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".lvsym-{secrets.token_hex(6)}.part")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe
            Path(path).write_bytes(data)
            return
        try:
            draft.write_bytes(data)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise LvsymError(f"{path}: cannot write it: {(error.strerror or '').lower()}") from None
