"""Kernels that are compiled and cached apart from their caller, so that several processes can share the compiling.

A stage is called like any kernel, but from kernels alone. Its first argument is a record whose `addresses` say where
each stage's code is.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from .jit import Function, compile_callback
from .records import Spectra, Spectrum

Addresses = Annotated[np.ndarray, "i8", 16]


@functools.cache  # a large record takes numba 30 ms
def _type_of(annotation: Any) -> Any:
    if annotation == Spectra:
        return numba.typeof(Spectrum.array(2))
    return types.boolean if annotation is bool else numba.from_dtype(annotation.dtype)


def _call_by_address(place: int, kinds: tuple[Any, ...]) -> Any:
    def build(context: Any, builder: Any, _signature: Any, packed: Any) -> None:
        arguments, word = [builder.extract_value(packed[0], i) for i in range(len(kinds))], ir.IntType(64)
        addresses = builder.bitcast(arguments[0], word.as_pointer())
        address = builder.load(builder.gep(addresses, [word(kinds[0].offset("addresses") // 8 + place)]))
        form = ir.FunctionType(context.get_value_type(types.void), [argument.type for argument in arguments])
        with builder.if_then(builder.icmp_unsigned("!=", address, word(0)), likely=True):
            builder.call(builder.inttoptr(address, form.as_pointer()), arguments)

    def call(_typing: Any, *given: Any) -> Any:
        return (types.void(types.StarArgTuple.from_types(kinds)), build) if given == kinds else None

    return extending.intrinsic(call)


class Stages:
    """The stages of one method."""

    def __init__(self) -> None:
        self._functions: dict[str, tuple[Callable[..., None], tuple[Any, ...]]] = {}
        #: Those that have been compiled or loaded.
        self.callbacks: dict[str, Any] = {}
        #: Set in a process that compiles only what lies round the stages. They then do nothing.
        self.are_left_out = False

    @property
    def names(self) -> list[str]:
        """In the order of their definitions."""
        return [*self._functions]

    def add(self, function: Function) -> Function:
        """Make `function` a stage. It takes records, spectra and truth values, and returns nothing."""
        kinds = tuple(_type_of(each.annotation) for each in inspect.signature(function).parameters.values())
        self._functions[function.__name__] = function, kinds
        return cast(Function, _call_by_address(len(self._functions) - 1, kinds))

    def address_of(self, name: str) -> int:
        """Compile a stage, or load it from the cache."""
        if name not in self.callbacks:
            function, kinds = self._functions[name]
            self.callbacks.setdefault(name, compile_callback(function, types.void(*kinds)))  # another thread may win
        return int(self.callbacks[name].address)

    def link(self, addresses: np.ndarray) -> None:
        """Fill a new record's `addresses`."""
        for place, name in enumerate(() if self.are_left_out else self.names):
            addresses[place] = self.address_of(name)
