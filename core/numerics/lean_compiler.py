"""Savings on numba's compiler, which take more than half off the first start.

- numba optimises and assembles every kernel, and then again inside each caller. Here only one that Python calls is.
- It spends some hundred instructions on `line.re[f]`, most of which the optimiser must remove. Here it takes a few.
  A negative index that is not a constant does not count from the end, and no kernel has one.
- `lean_typing` has those that come before.

This rests on numba's internals, so it is used only with the versions that it was tested on. Others get numba as it is.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, compiler_machinery, lowering, registry, typed_passes, untyped_passes

from .lean_typing import IDLE_PASSES, InlineExtremes, remembering_types

_ITEMS, _DATA, _SHAPE, _STRIDES = 2, 4, 5, 6  # among an array's members
_INDEX = ir.IntType(64)


class _Lower(lowering.Lower):
    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op == "getattr" and isinstance(kind, types.NestedArray):
            if isinstance(record := self.typeof(expression.value.name), types.Record):
                start = self.builder.bitcast(self.loadvar(expression.value.name), ir.IntType(8).as_pointer())
                start = self.builder.gep(start, [_INDEX(record.offset(expression.attr))], inbounds=True)
                return self._array(kind, start, kind.shape)
        elif expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            array = self.typeof(expression.value.name)
            is_row = isinstance(array, types.NestedArray) and isinstance(kind, types.Array) and kind.layout == "C"
            if (
                index
                and (is_row or kind == getattr(array, "dtype", None))
                and (at := self._at(expression.value, index))
            ):
                if is_row:
                    return self._array(kind, at, array.shape[-kind.ndim :])
                return self.context.unpack_value(self.builder, kind, at, None if array.aligned else 1)
        elif expression.op == "call":
            method = self.typeof(expression.func.name)
            if getattr(method, "typing_key", None) == "array.view" and method.this.layout == "C":
                return self._view(kind, method.this, self.loadvar(expression.func.name))
        return super().lower_expr(kind, expression)

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        """A square is a product, and not a function to compile."""
        is_square = operation is operator.pow and getattr(self.typeof(expression.rhs.name), "literal_value", 0) == 2
        if is_square and isinstance(kind, types.Float) and self.typeof(expression.lhs.name) == kind:
            return self.builder.fmul(base := self.loadvar(expression.lhs.name), base)
        return super().lower_binop(kind, expression, operation)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        array, given = self.typeof(target.name), self.typeof(value.name)
        is_one = len(self._indices(index)) == getattr(array, "ndim", None) and isinstance(given, types.Number)
        if not (is_one and (at := self._at(target, index))):
            return super().lower_setitem(target, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), given, array.dtype)
        return self.context.pack_value(self.builder, array.dtype, item, at, None if array.aligned else 1)

    def _indices(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return [*kind] if isinstance(kind, types.BaseTuple) else [kind]

    def _at(self, target: Any, index: Any) -> Any:
        """The address of an element or a row, if the array is contiguous and the indices are plain numbers."""
        array, kinds, builder = self.typeof(target.name), self._indices(index), self.builder
        if not (isinstance(array, types.Array) and array.layout == "C" and 0 < len(kinds) <= array.ndim):
            return None
        if not all(isinstance(kind, types.Integer) and getattr(kind, "literal_value", 0) >= 0 for kind in kinds):
            return None
        members, given, offset = self.loadvar(target.name), self.loadvar(index.name), None
        for axis in range(array.ndim):
            if offset is not None:
                is_fixed = isinstance(array, types.NestedArray)
                size = _INDEX(array.shape[axis]) if is_fixed else builder.extract_value(members, [_SHAPE, axis])
                offset = builder.mul(offset, size, flags=["nsw"])
            if axis < len(kinds):
                place = builder.extract_value(given, axis) if isinstance(given.type, ir.Aggregate) else given
                place = self.context.cast(builder, place, kinds[axis], types.intp)
                offset = place if offset is None else builder.add(offset, place, flags=["nsw"])
        return builder.gep(builder.extract_value(members, _DATA), [offset], inbounds=True)

    def _item_bytes(self, array: Any) -> int:
        return int(self.context.get_abi_sizeof(self.context.get_data_type(array.dtype)))

    def _view(self, kind: Any, array: Any, members: Any) -> Any:
        """Without the check that a row holds a whole number of the new items."""
        builder, before, after = self.builder, _INDEX(self._item_bytes(array)), _INDEX(self._item_bytes(kind))
        view = self._array(kind, builder.extract_value(members, _DATA), (1,) * kind.ndim)
        for axis in range(kind.ndim - 1):
            for at in ([_SHAPE, axis], [_STRIDES, axis]):
                view = builder.insert_value(view, builder.extract_value(members, at), at)
        for at in ([_ITEMS], [_SHAPE, kind.ndim - 1]):
            count = builder.udiv(builder.mul(builder.extract_value(members, at), before), after)
            view = builder.insert_value(view, count, at)
        return view

    def _array(self, kind: Any, start: Any, shape: tuple[int, ...]) -> Any:
        """A contiguous array of which all but the address is constant."""
        form, item_bytes = self.context.get_value_type(kind), self._item_bytes(kind)
        strides = [item_bytes * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        members = ir.Constant(form, [None, None, math.prod(shape), item_bytes, None, [*shape], strides])
        return self.builder.insert_value(members, self.builder.bitcast(start, form.elements[_DATA]), _DATA)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "gtvv_lowering"
    lowering_class = _Lower


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Not the mere declarations."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _WholeLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Once, and with the vectoriser for short loops that were unrolled, which numba leaves off."""
        passes, builder = self._codegen._module_pass_manager(slp_vectorize=True)
        passes.run(self._final_module, builder)


class Whole(compiler.CompilerBase):
    """The pipeline of code that is run as it is, and not linked into a caller."""

    library_class: Any = _WholeLibrary

    def define_pipelines(self) -> list[Any]:
        """See numba."""
        self.state.library = self.library_class(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swapped = {typed_passes.NativeLowering: _Lowering}
        pipeline.passes = [(swapped.get(step, step), why) for step, why in pipeline.passes if step not in IDLE_PASSES]
        pipeline.add_pass_after(InlineExtremes, untyped_passes.IRProcessing)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        """See numba."""
        with remembering_types():
            return super().compile_extra(function)


class _NothingToRun:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._real, name)


class _PartLibrary(_Library):
    """Code that is only ever linked into a caller."""

    @property
    def codegen(self) -> Any:
        return _NothingToRun(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Part(Whole):
    library_class = _PartLibrary


class _DisjointPart(_Part):
    def define_pipelines(self) -> list[Any]:
        self.state.flags.noalias = True
        return super().define_pipelines()


class _PartDispatcher(registry.CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Not once more for each constant that it is given."""
        return super().get_call_template([types.unliteral(argument) for argument in arguments], keywords)


class _Kernel(registry.CPUDispatcher):
    """Python calls this, and other kernels call its `_part`."""

    _part: Any = None

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)


def lean_njit(function: Callable[..., Any], cache: bool, is_disjoint: bool, **options: Any) -> Any:
    """As `numba.njit`."""
    options["nopython"] = True
    whole = _Kernel(function, targetoptions=options, pipeline_class=Whole)
    whole._part = _PartDispatcher(
        function, None, options | {"no_cpython_wrapper": True}, _DisjointPart if is_disjoint else _Part
    )
    whole.typingctx._remove_global(whole)
    if cache:
        whole.enable_caching()
    return whole
