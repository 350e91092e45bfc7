"""The API's reference, from its source. Run as a module, it rewrites the page it is given."""

import ast
import inspect
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from textwrap import dedent
from typing import Any, Final

import msgspec

import perpmaker

_HEAD: Final = """# API reference

<!-- Generated: python -m perpmaker.reference THIS_PAGE -->

Everything here is imported from `perpmaker`. [From Python](python.md) explains the arguments, and
[plug-ins](plugins.md) the protocols."""
_SECTIONS: Final = {
    "Functions": "backtest split_backtest calibrate sweep read_tape open_state",
    "Results": "RunResult SplitResult CalibrationResult SweepResult Tape",
    "Errors": "PerpmakerError BadInputError RunError",
    "Plug-ins": "Strategy Signal HedgePolicy Hooks Params MarketView Quotes Level StandDown",
    "Events": "Book Trade Fill",
}
_WIDEST: Final = 100


def page() -> str:
    parts = [_HEAD]
    for title, names in _SECTIONS.items():
        parts.append(f"## {title}")
        for name in names.split():
            parts += [f"### {name}", *_entry(getattr(perpmaker, name))]
    return "\n\n".join(parts) + "\n"


def _entry(thing: Any) -> Iterator[str]:
    node = _node(thing)
    if isinstance(node, ast.FunctionDef):
        signature = _signature(node)
        if len(signature) > _WIDEST:
            signature = signature.replace("(", "(\n    ", 1).replace(", ", ",\n    ")
            signature = signature.replace("[str,\n    ", "[str, ").replace(") ->", ",\n) ->")
        yield f"```text\n{signature}\n```"
    yield ast.get_docstring(node) or ""
    if isinstance(node, ast.FunctionDef):
        return
    if issubclass(thing, msgspec.Struct):
        names = ("venue" if name == "leg" else name for name in thing.__struct_fields__)
        yield f"Its fields are {', '.join(f'`{name}`' for name in names)}."
        return
    own = [kind for kind in thing.__mro__ if kind.__module__.startswith(("bot.", "perpmaker."))]
    if rows := [row for kind in reversed(own) for row in _members(_node(kind))]:
        cells = (f"| `{name.replace('|', chr(92) + '|')}` | {text} |" for name, text in rows)
        yield "\n".join(["| member | meaning |", "|---|---|", *cells])


def _members(node: ast.FunctionDef | ast.ClassDef) -> Iterator[tuple[str, str]]:
    """Only those with a docstring are public."""
    for member, after in pairwise([*node.body, None]):
        if isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
            returns = ast.unparse(member.returns or ast.Constant(None))
            name = f"{member.name}: {returns}" if member.decorator_list else _signature(member)
            yield name, ast.get_docstring(member) or ""
        elif isinstance(member, ast.AnnAssign) and isinstance(after, ast.Expr):
            name = f"{ast.unparse(member.target)}: {ast.unparse(member.annotation)}"
            yield name, ast.literal_eval(after.value)


def _signature(node: ast.FunctionDef) -> str:
    arguments = ast.unparse(node.args).removeprefix("self").removeprefix(", ").replace(", /", "")
    returns = ast.unparse(node.returns or ast.Constant(None))
    return f"{node.name}({arguments.replace('=', ' = ')}) -> {returns}"


def _node(thing: Any) -> ast.FunctionDef | ast.ClassDef:
    [node] = ast.parse(dedent(inspect.getsource(thing))).body
    assert isinstance(node, ast.FunctionDef | ast.ClassDef)
    return node


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
