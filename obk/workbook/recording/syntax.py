"""A hash of one function's own text, which ignores all that cannot change what it does.

Comments, docstrings, annotations, layout and the version of Python make no difference. The things
that the function refers to are left to `fingerprint`.
"""

import ast
import contextlib
import hashlib
import linecache
from collections.abc import Iterator
from functools import cache, lru_cache
from types import CodeType
from typing import Any

_FIELDS_WITHOUT_EFFECT = {"annotation", "returns", "type_comment", "kind", "simple"}


def hash_texts(*texts: str) -> str:
    """Hash some texts, in their order.

    Returns
    -------
    str
        16 hexadecimal digits.
    """
    return hashlib.sha256("\0".join(texts).encode(errors="replace")).hexdigest()[:16]


@cache
def hash_syntax(code: CodeType) -> str:
    """Hash the syntax tree of the function that has this code.

    If its source is gone, or has been edited since it was compiled, its bytecode is hashed instead.

    Returns
    -------
    str
        16 hexadecimal digits.
    """
    with contextlib.suppress(SyntaxError, ValueError):
        linecache.checkcache(code.co_filename)
        source = "".join(linecache.getlines(code.co_filename))
        if code in _compiled_whole(source) or code in _compiled_by_statement(source):
            # Two lambdas on one line cannot be told apart, so both count.
            nodes = [node for node in _functions_in(source) if _defines(node, code)]
            return hash_texts(*map(_dump, nodes))
    return _hash_bytecode(code)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Walk through some code and the functions, classes and comprehensions inside it.

    Yields
    ------
    CodeType
        The code of each, starting with the given one.
    """
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@lru_cache(128)
def _compiled_whole(source: str) -> set[CodeType]:
    return _compile(ast.parse(source))


@lru_cache(128)
def _compiled_by_statement(source: str) -> set[CodeType]:
    """IPython compiles a cell in this way, which can give other bytecode."""
    compiled = set()
    for statement in ast.parse(source).body:
        compiled |= _compile(ast.Module([statement], []))
    return compiled


def _compile(tree: ast.Module) -> set[CodeType]:
    return set(nested_code(compile(tree, "", "exec", dont_inherit=True)))


@lru_cache(128)
def _functions_in(source: str) -> list[ast.FunctionDef | ast.Lambda]:
    nodes = ast.walk(ast.parse(source))
    return [node for node in nodes if isinstance(node, ast.FunctionDef | ast.Lambda)]


def _defines(node: ast.FunctionDef | ast.Lambda, code: CodeType) -> bool:
    """Whether a definition has the name and the first line of this code."""
    if isinstance(node, ast.Lambda):
        return code.co_name == "<lambda>" and code.co_firstlineno == node.lineno
    first_line = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
    return code.co_name == node.name and code.co_firstlineno == first_line


def _dump(node: Any, is_outermost: bool = True) -> str:
    """A syntax tree as text. Unlike `ast.dump`, it is the same in every version of Python."""
    if isinstance(node, list):
        items = [_dump(item, is_outermost=False) for item in node]
        return ",".join(item for item in items if item)
    if not isinstance(node, ast.AST):
        return repr(node)
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
        return ""
    if isinstance(node, ast.JoinedStr):  # some versions of Python put empty pieces in an f-string
        pieces = [piece for piece in node.values if not _is_empty_text(piece)]
        return f"f({_dump(pieces)})"

    fields = []
    for name, value in ast.iter_fields(node):
        if name in _FIELDS_WITHOUT_EFFECT or value in (None, []):
            continue
        if is_outermost and name == "decorator_list":  # these count by the object that they made
            continue
        fields.append(f"{name}={_dump(value, is_outermost=False)}")
    return f"{type(node).__name__}({';'.join(fields)})"


def _is_empty_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and node.value == ""


def _hash_bytecode(code: CodeType) -> str:
    constants = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constants.append(_hash_bytecode(constant))
        elif type(constant) is frozenset:  # its order differs between processes
            constants.append(repr(sorted(map(repr, constant))))
        else:
            constants.append(repr(constant))
    return hash_texts(code.co_code.hex(), *code.co_names, *code.co_varnames, *constants)
