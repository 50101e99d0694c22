"""Savings on what numba does before it lowers a kernel. See `lean_compiler`, which alone uses this."""

import contextlib
import functools
import operator
from collections.abc import Iterator
from typing import Any

from numba import extending, types
from numba.core import compiler_machinery, ir, typed_passes, untyped_passes
from numba.core.base import BaseContext
from numba.core.types.functions import BaseFunction
from numba.cpython.builtins import do_minmax

#: For closures, `with`, `raise`, literals and whole-array arithmetic, which no kernel has.
IDLE_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteDynamicRaises,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)


def _extreme(beats: Any) -> Any:
    def of_numbers(typing: Any, *values: Any) -> Any:
        def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            given = [builder.extract_value(arguments[0], i) for i in range(len(values))]
            return do_minmax(context, builder, values, given, beats)

        result = types.unliteral(typing.unify_types(*values))
        return result(types.StarArgTuple.from_types(values)), build

    return extending.intrinsic(of_numbers)


_EXTREMES = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class InlineExtremes(compiler_machinery.FunctionPass):
    """numba compiles its `min` and `max` as functions, for each set of types. Here they take two numbers or more."""

    _name = "gtvv_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Swap the two names' values."""
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(name := statement.value, ir.Global) and name.name in _EXTREMES:
                    name.value = _EXTREMES[name.name]
        return True


_resolve = BaseFunction.get_call_type


@functools.cache
def _resolved(function: Any, context: Any, arguments: tuple[Any, ...]) -> Any:
    return _resolve(function, context, arguments, {})


def _resolve_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    if keywords:
        return _resolve(function, context, arguments, keywords)
    return _resolved(function, context, tuple(arguments))


_size_of = functools.cache(BaseContext.get_abi_sizeof)


@contextlib.contextmanager
def remembering_types() -> Iterator[None]:
    """numba works out every `a * b` and every size afresh, and spells out each record. Needs its compiler's lock."""
    swaps = (
        (BaseFunction, "get_call_type", _resolve_once),
        (BaseContext, "get_abi_sizeof", _size_of),
        (types.Record, "__repr__", lambda _: "Record"),
    )
    with contextlib.ExitStack() as stack:
        for owner, name, ours in swaps:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, ours)
        yield
