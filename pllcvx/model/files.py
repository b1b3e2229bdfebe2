"""The bytes and the syntax of a problem file, in TOML or JSON."""

import codecs
import json
import re
from typing import Any

import numpy as np

from ..base import limits
from ..base.output import PathLike, path_text, write_whole
from ..errors import ProblemError
from .schema import KINDS, Repeated

# UTF-32 goes first, since its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
COMMA_ADVICE = "If a comma there is a decimal comma, write a point instead."


def read_text(name: str) -> str:
    """The file's text, whatever encoding and line ends an editor gave it."""
    try:
        with open(name, "rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ProblemError(f"cannot read the file: {error.strerror}") from None
    if len(raw) > limits.FILE_BYTES:
        raise ProblemError(f"the limit on a problem file is {limits.FILE_BYTES // 2**20} MiB, and this one is larger")
    encoding = next((encoding for mark, encoding in MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Only comments can hold other than ASCII, so a Windows code page need not be identified. Elsewhere
    # the replacement character is an error, with its place.
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def parse(text: str, name: str) -> Any:
    """The tables in a file's text. JSON is known by its opening brace, whatever the file's name."""
    import tomllib

    if not text.strip():
        raise ProblemError("the file is empty; `pllcvx example paper` prints one to start from")
    _require_shallow(text)
    is_json = text.lstrip().startswith("{") or (name.lower().endswith(".json") and "=" not in text)
    try:
        return json.loads(text, object_pairs_hook=_mark_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise ProblemError(f"the limit on nesting is {limits.FILE_NESTING} levels, and this goes deeper") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        lines = text.rstrip("\n").split("\n")
        line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip()
        message = f"not valid {'JSON' if is_json else 'TOML'}: {error}, in {line[:80]!r}."
        if re.search("overwrite|twice", str(error)):
            message += " A key is repeated; keep one."
        elif re.search(r"\d,\d", line):
            message += f" {COMMA_ADVICE}"
        raise ProblemError(message) from None


def comma_hint(text: str, message: str) -> str:
    """Advice to add where a wrong size may come from lists such as [0,5, 1,5], which parse as twice the entries."""
    found = re.search(r"\d,\d+, |, -?\d+,\d", text) if re.search("entries|shape|ragged", message) else None
    if not found:
        return ""
    line = text.count("\n", 0, found.start()) + 1
    return f". See line {line}. {COMMA_ADVICE}"


def write(path: PathLike, data: dict[str, Any]) -> None:
    """Write the tables in the syntax that the file's name asks for."""
    name = path_text(path)
    if not name.lower().endswith((".toml", ".json")):
        raise ProblemError(f"path: expected a name that ends in .toml or .json, got {name!r}")
    content = (_json(data) if name.lower().endswith(".json") else _toml(data)).encode()
    if len(content) > limits.FILE_BYTES:
        raise ProblemError(f"{name}: this problem passes the limit of {limits.FILE_BYTES // 2**20} MiB on a file")
    write_whole(name, content)


def _value(value: object, indent: str = "") -> str:
    """A number, a word or a list, which TOML and JSON spell alike, with one row of a matrix on each line."""
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(f"{indent}  {json.dumps(row)}" for row in value) + f"\n{indent}]"
    return json.dumps(value)


def _json(data: dict[str, Any]) -> str:
    return "{\n" + ",\n".join(f'  "{key}": {_value(value, "  ")}' for key, value in data.items()) + "\n}\n"


def _toml(data: dict[str, Any]) -> str:
    lines = [f"{key} = {_value(value)}" for key, value in data.items() if key not in KINDS]
    for group in KINDS:
        for term in data[group]:
            lines += ["", f"[[{group}]]", *(f"{key} = {_value(value)}" for key, value in term.items())]
    return "\n".join(lines) + "\n"


def _mark_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        table[key] = Repeated() if key in table else value
    return table


def _require_shallow(text: str) -> None:
    """Refuse deep brackets and long dotted keys, on which the parsers recurse or take quadratic time."""
    bare = re.sub(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""", "", text)
    symbols = np.frombuffer(bare.encode("ascii", errors="ignore"), dtype=np.uint8)
    steps = np.isin(symbols, list(b"[{")).astype(np.int8) - np.isin(symbols, list(b"]}"))
    dotted = re.search(rf"(?:\.[\w \t-]*+){{{limits.FILE_NESTING}}}", bare)
    if dotted or np.cumsum(steps, dtype=np.int32).max(initial=0) > limits.FILE_NESTING:
        raise ProblemError(f"the limit on nesting is {limits.FILE_NESTING} levels, and this goes deeper")
