"""Parts of compiled functions, which LLVM optimises only once they are linked into the whole.

numba would optimise each part and make its machine code, and then do both again within every
caller, all the way up. It would also compile a part afresh for each kind of caller, and for each
constant that it is given. That is most of a first fit's wait, and only the last copy is ever run.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.core import cgutils, compiler, cpu, ir, registry
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import NativeValue, lower_builtin, models, register_model, type_callable, unbox

_OURS = __name__.split(".")[0] + "."


class _Unoptimised(JITCodeLibrary):
    """Code that can be linked into other code, but cannot be run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=False, analysis_only=False)
class _FromTheStart(FunctionPass):
    """Take every computed index of an array to be at least zero.

    Asking of each whether it counts from the end takes a quarter of a final-size likelihood's time.
    """

    _name = f"{_OURS}from_the_start"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for site, signature in list(state.calltypes.items()):
            indexes = isinstance(site, ir.SetItem) or getattr(site, "op", None) == "getitem"
            if indexes and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[site]
                state.calltypes[site] = signature.replace(args=(array, _unsigned(index), *value))
        return True


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.Tuple([_unsigned(each) for each in cast(Any, index).types])
    return types.uintp if index == types.intp else index


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        if self.state.func_id.modname.startswith(_OURS):  # a user's kernel keeps Python's meaning
            passes.add_pass_after(_FromTheStart, NopythonTypeInference)
        passes.finalize()
        return [passes]


def link(name: Any, function: Callable[..., Any], *, inline: bool, any_order: bool = False) -> None:
    """Let compiled code call `function` as `name`. `compiling.step` explains the options."""

    @functools.cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", not inline, inline
        flags.fastmath = cpu.FastMathOptions({"reassoc"} if any_order else False)
        target = registry.cpu_target
        contexts = target.typing_context, target.target_context
        library = _Unoptimised(target.target_context.codegen(), function.__name__)
        return compiler.compile_extra(
            *contexts, function, arguments, None, flags, {}, library, _Pipeline
        )

    def signature(*arguments: Any, **named: Any) -> Any:
        given = inspect.signature(function).bind(*arguments, **named).args
        return compiled(tuple(map(types.unliteral, given))).signature

    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        part = compiled(called.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, called, arguments)

    type_callable(name)(lambda _: functools.wraps(function)(signature))
    lower_builtin(name, types.VarArg(types.Any))(call)


class Procedure(types.Callable):
    """The type of a compiled function that is passed to another.

    numba's own type calls it as C would, so an error in it is printed and then ignored.
    """

    def __init__(self, signature: Any) -> None:
        self.signature = signature
        super().__init__(f"Procedure({signature})")

    def get_call_type(self, *_: Any) -> Any:
        return self.signature.replace(recvr=self)

    def get_call_signatures(self) -> Any:
        return [self.get_call_type()], False

    def get_impl_key(self, _: Any) -> Any:
        return Address


class Address:
    """A `Procedure` as Python passes it, from the result of its compilation."""

    def __init__(self, compiled: Any) -> None:
        self.number = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        self._numba_type_ = Procedure(compiled.signature)


register_model(Procedure)(models.OpaqueModel)


@unbox(Procedure)
def _pointer(_: Any, address: Any, boxing: Any) -> Any:
    number = boxing.pyapi.object_getattr_string(address, "number")
    pointer = boxing.pyapi.long_as_voidptr(number)
    boxing.pyapi.decref(number)
    return NativeValue(pointer)


@lower_builtin(Address, Procedure, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    convention, result, kinds = context.call_conv, signature.return_type, signature.args[1:]
    pointer = builder.bitcast(
        arguments[0], convention.get_function_type(result, kinds).as_pointer()
    )
    status, value = convention.call_function(builder, pointer, result, kinds, arguments[1:])
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value
