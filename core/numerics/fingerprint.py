"""A digest of all that a kernel's machine code depends on, which names its place in the cache.

numba builds the kernels that a kernel calls, and the constants that it reads, into its machine code. So the digest
follows those from name to name. Comments, docstrings, line numbers and code that no kernel reaches are left out.
"""

import ast
import functools
import hashlib
import inspect
import sys
import types
import typing
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any

import numba
import numpy as np
from llvmlite import binding

_DIGITS = 16
LIBRARIES = ("numba", "llvmlite", "numpy", "rocket-fft")


def digest(*parts: object) -> str:
    """A short hash of the parts' representations, in hexadecimal."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


@functools.cache
def toolchain() -> str:
    """A digest of the compiler, its settings and the processor that it compiles for."""
    config = numba.config
    processor = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
    versions = [version(library) for library in LIBRARIES]
    return digest(
        sys.implementation.cache_tag, versions, binding.get_process_triple(), processor, features, config.BOUNDSCHECK
    )


@functools.cache
def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of a function's code, its arguments' records, and every kernel and constant that it can reach."""
    codes = list(_with_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    instructions = [_instructions(code, function.__doc__) for code in codes]
    reached = list(_globals_read(function.__globals__, names))
    annotations = [_describe(annotation) for annotation in function.__annotations__.values()]
    # numba's files name the modules of the kernel and of its arguments' classes, so a move counts as a change.
    return digest(function.__module__, instructions, reached, annotations, _describe(function.__defaults__))


def _with_nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_nested(constant)


def _instructions(code: types.CodeType, docstring: str | None) -> object:
    constants = [
        _describe(constant)
        for constant in code.co_consts
        if not isinstance(constant, types.CodeType) and not (docstring and constant is docstring)
    ]
    return code.co_code, code.co_names, code.co_argcount, constants


def _globals_read(namespace: dict[str, Any], names: list[str]) -> Iterator[object]:
    """Describe what those names stand for in a module, and in each module of gtvv's that they name."""
    for name in names:
        if name not in namespace:
            continue
        value = namespace[name]
        if not inspect.ismodule(value):
            yield name, _describe(value)
        elif value.__name__.startswith("gtvv."):
            yield name, list(_globals_read(vars(value), [other for other in names if other != name]))
        else:
            yield name, value.__name__


def _describe(value: Any) -> object:
    if isinstance(value, np.ndarray):
        # NumPy's last bits of a double differ between processors, and a wheel's kernels must serve them all.
        rounded = value.astype(np.complex64) if value.dtype.kind in "fc" else value
        return str(value.dtype), value.shape, hashlib.sha256(rounded.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return [_describe(item) for item in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if typing.get_origin(value):
        return _describe(typing.get_args(value))
    if inspect.isclass(value):
        return _fields_of(typing.cast(Any, value))
    is_ours = callable(value) and str(getattr(value, "__module__", "")).startswith("gtvv.")
    if is_ours and hasattr(value, "__wrapped__"):
        return fingerprint(value.__wrapped__)
    if is_ours:
        return value.__name__, _syntax_of(value.__module__)
    if callable(value) and not isinstance(value, numba.types.Type):
        return getattr(value, "__name__", type(value).__name__)
    return repr(value)


@functools.cache
def _fields_of(kind: type) -> str:
    fields = [(name, _describe(annotation)) for name, annotation in inspect.get_annotations(kind).items()]
    return digest(kind.__module__, kind.__name__, fields)


@functools.cache
def _syntax_of(module_name: str) -> str:
    """A function that is no kernel is compiled from overloads beside it, so its whole module counts."""
    tree = ast.parse(inspect.getsource(sys.modules[module_name]))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return digest(ast.dump(tree))
