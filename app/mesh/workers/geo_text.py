"""Rewrite the text of a `.geo` file so that it can run from a copy, and stops at some commands.

No line is added or lost, so gmsh's messages still name the right one.
"""

import re
from collections.abc import Callable, Iterator

ANSWER = "largestk_file"
"""The variable in which a stopped script finds the path that it is to use."""

type Edit = tuple[int, int, str]

_LITERAL = re.compile(r"""//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"]*"|'[^']*'""", re.S)
_COMMAND = re.compile(
    r"\b(?:(?:Coherence|Background)\s+Mesh"
    r"|(Mesh|RefineMesh|Exit|Include|Merge|MergeWithBoundingBox|Print|Save(?:\s+View\s*\[.*?\])?))"
    r"(?!\w)"
)
# What follows a variable or an option that is named as a command is.
_NO_ARGUMENT = re.compile(r"\s*[.~\[+*/-]|.*(?<![=!<>])=(?!=)", re.S)
_FILE_CALL = re.compile(r"\b(?:ShapeFromFile|ListFromFile|FileExists|FixRelativePath)\s*[(\[]")
_PRINTF = re.compile(r"\bPrintf\s*[(\[]")
_REDIRECTION = re.compile(r"\s*>>?([^;]*);")
_PLACE = re.compile(r"\bCurrent(?:Directory|Dir|(FileName))\b")


def code_only(text: str) -> str:
    """The text at the same length, with its comments blank and its strings emptied."""
    return _LITERAL.sub(lambda found: (" " if found[0][0] == "/" else '"') * len(found[0]), text)


def rewrite(text: str, folder: str, name: str, stop: Callable[[str], str]) -> str:
    """`folder` holds the original, and `stop` makes the code that reports a string and waits."""
    text = _edited(text, _places(code_only(text), folder, name))
    text = _edited(text, _paths(text, folder))
    return _edited(text, _commands(text, folder, stop))


def _places(code: str, folder: str, name: str) -> Iterator[Edit]:
    for found in _PLACE.finditer(code):
        yield *found.span(), f'"{name}"' if found[1] else f'"{folder}/"'


def _paths(text: str, folder: str) -> Iterator[Edit]:
    code = code_only(text)
    spans = [(call.end(), _closing(code, call.end())) for call in _FILE_CALL.finditer(code)]
    for call in _PRINTF.finditer(code):
        if target := _REDIRECTION.match(code, _closing(code, call.end()) + 1):
            spans.append(target.span(1))
    for start, end in spans:
        yield start, end, _absolute(one_line(text[start:end]), folder)


def _commands(text: str, folder: str, stop: Callable[[str], str]) -> Iterator[Edit]:
    code = code_only(text)
    for found in _COMMAND.finditer(code):
        start = found.start()
        end = code.find(";", found.end())
        before = code[max(start - 200, 0) : start].rstrip()[-1:]
        if not found[1] or end < 0 or not re.fullmatch(r"[\w;})]?", before):
            continue
        command = found[1].split()[0]
        argument = one_line(text[found.end() : end])
        if _NO_ARGUMENT.match(code[found.end() : end]):
            continue
        if command in ("Mesh", "RefineMesh", "Exit"):
            yield start, end + 1, stop(f'Sprintf("{command} %g", {argument or 0})')
        elif command == "Print":
            yield start, end + 1, ""
        elif argument:
            request = f'StrCat("{command} ", {_absolute(argument, folder)})'
            yield start, end + 1, f"{stop(request)} {one_line(found[1])} Str({ANSWER});"


def _absolute(path: str, folder: str) -> str:
    return f'StrChoice(StrCmp(StrSub({path}, 0, 1), "/"), StrCat("{folder}/", {path}), {path})'


def one_line(text: str) -> str:
    """Without its comments."""
    bare = _LITERAL.sub(lambda found: " " if found[0][0] == "/" else found[0], text)
    return bare.replace("\n", " ").strip()


def _closing(code: str, start: int) -> int:
    """Where the bracket closes that is open at `start`."""
    depth = 1
    for found in re.compile(r"([(\[])|[)\]]").finditer(code, start):
        depth += 1 if found[1] else -1
        if depth == 0:
            return found.start()
    return start


def _edited(text: str, edits: Iterator[Edit]) -> str:
    parts = []
    done = 0
    for start, end, new in sorted(edits):
        if start >= done:
            parts += [text[done:start], new, "\n" * text.count("\n", start, end)]
            done = end
    return "".join([*parts, text[done:]])
