"""All that we use of numba beyond its public interface. ``compiled`` does without this module if it fails.

Left to itself, numba optimises and assembles each function, and then does both again inside every caller, at every
level of calls. Here only a *kernel*, which Python calls, is optimised and assembled: once, together with its *parts*.
"""

import gc
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from types import SimpleNamespace

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import ir, types
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering

TESTED = (0, 68)  # Any other release is tried on a small function before it is trusted.
_MOST_INLINED_BLOCKS = 12
# The first line of a function in LLVM's assembly, up to where its attributes go.
_DEFINITION = re.compile(r'^define [^@]*@"?(?P<name>[^"(]+)"?\(.*?(?=(?: !\w+ !\d+)* \{$)', re.MULTILINE)
_PART = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _definitions(module: llvm.ModuleRef, linkage: str) -> list[llvm.ValueRef]:
    return [x for x in module.functions if not x.is_declaration and x.linkage.name == linkage]


def _make_linkable(module: llvm.ModuleRef) -> None:
    """Several callers can then each link a copy, and take only what they use."""
    for function in _definitions(module, "external"):
        function.linkage = "linkonce_odr"


@cache
def _attributes_can_be_added() -> bool:
    """Some releases of llvmlite, 0.47 among them, put a function's attribute on its return value."""
    module = llvm.parse_assembly("define i32 @probe() { ret i32 0 }")
    module.get_function("probe").add_function_attribute("noinline")
    with suppress(RuntimeError):
        module.verify()
        return True
    return False


def _with_attributes(module: llvm.ModuleRef, wanted: Mapping[str, Sequence[str]]) -> llvm.ModuleRef:
    """``wanted`` has the attributes to add, by the function's name."""
    if not wanted or _attributes_can_be_added():
        for name, attributes in wanted.items():
            for attribute in attributes:
                module.get_function(name).add_function_attribute(attribute)
        return module

    def marked(definition: re.Match[str]) -> str:
        return " ".join([definition[0], *wanted.get(definition["name"], ())])

    rewritten = llvm.parse_assembly(_DEFINITION.sub(marked, str(module)))
    rewritten.name = module.name
    return rewritten


class _Library(JITCodeLibrary):
    def add_llvm_module(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout
        wanted = {}
        for function in (x for x in module.functions if not x.is_declaration):
            if function.name.startswith("_ZN7cpython"):  # It unpacks Python's arguments: long, and run once a call.
                wanted[function.name] = ["noinline", "optnone"]
                continue
            passes, builder = self._codegen._function_pass_manager()
            passes.run(function, builder)
            # LLVM would inline whatever has one caller, and its time grows faster than a function's length.
            is_long = len(list(function.blocks)) > _MOST_INLINED_BLOCKS
            if is_long and b"alwaysinline" not in b"".join(function.attributes):
                wanted[function.name] = ["noinline"]
        super().add_llvm_module(_with_attributes(module, wanted))

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """``add_llvm_module`` has done so."""


class _PartLibrary(_Library):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        _make_linkable(self._final_module)

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(_Library):
    """Calls its own copies of the functions that it uses, and gives its callers a copy that is not yet optimised.

    Each copy is optimised afresh, so each may round differently. Numba would call whichever was loaded first, and a
    seed would then give other draws in the run that compiles than in the runs that read the cache.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        _make_linkable(self._shared_module)
        for function in _definitions(self._final_module, "linkonce_odr"):
            if function.name.startswith("_ZN"):
                # Not "internal": that keeps its name, and other code could then call a copy whose arguments changed.
                function.linkage = "private"
        super()._optimize_final_module()


def _lender(value: object, type_of: Mapping[str, types.Type]) -> str | None:
    """The variable whose memory ``value`` is a field or a view of, if it is."""
    if isinstance(value, ir.Var):
        return value.name
    if not isinstance(value, ir.Expr) or value.op not in ("getattr", "exhaust_iter", "getitem", "static_getitem"):
        return None
    whole = type_of[value.value.name]
    if isinstance(whole, types.BaseTuple):
        return value.value.name
    index = value.index if value.op == "getitem" else value.index_var if value.op == "static_getitem" else None
    if index is None:
        return None
    axes = type_of[index.name] if isinstance(type_of[index.name], types.BaseTuple) else [type_of[index.name]]
    return value.value.name if all(isinstance(axis, types.Integer | types.SliceType) for axis in axes) else None


class _BorrowingLower(Lower):
    """Counts no references to the arguments, their fields and views of them, which the caller keeps alive.

    Numba counts every array in a tuple each time that the tuple is named, and then labours to remove the counting.
    """

    @cached_property
    def _borrowed(self) -> set[str]:
        type_of, lenders = self.fndesc.typemap, defaultdict(set)
        for block in self.blocks.values():
            for statement in block.find_insts(ir.Assign):
                name, value = statement.target.name, statement.value
                lenders[name].add(name if isinstance(value, ir.Arg) else _lender(value, type_of))
        borrowed = {name for name in lenders if isinstance(type_of[name], types.Array | types.BaseTuple)}
        while owners := {name for name in borrowed if not lenders[name] <= borrowed}:
            borrowed -= owners
        return set() if self.generator_info else borrowed

    def lower_inst(self, statement: ir.Stmt) -> None:
        name = statement.target.name if isinstance(statement, ir.Assign) else None
        if (statement.value if isinstance(statement, ir.Del) else name) not in self._borrowed:
            return super().lower_inst(statement)
        counting = self.context.nrt
        self.context.nrt = SimpleNamespace(incref=lambda *_: None, decref=lambda *_: None)
        try:
            return super().lower_inst(statement)
        finally:
            self.context.nrt = counting


@register_pass(mutates_CFG=True, analysis_only=False)
class _BorrowingLowering(NativeLowering):
    _name, lowering_class = "borrowing_lowering", _BorrowingLower


@contextmanager
def _no_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would search them for cycles over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _KernelCompiler(Compiler):
    library_class: type[JITCodeLibrary] = _KernelLibrary

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _no_collection():
            result = super().compile_extra(function)
        if not self.state.flags.no_compile:  # A part finds Python's objects here, as it must to print.
            for environment in result._find_referenced_environments():
                result.library.codegen.set_env(environment.env_name, environment)
        return result

    def define_pipelines(self) -> list[PassManager]:
        # Numba compiles np.empty and its like anew for each set of flags that it finds here.
        flags = ConfigStack().top()
        flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_compile = True
        flags.release_gil = flags.forceinline = False
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [(_BorrowingLowering if x is NativeLowering else x, label) for x, label in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


class _PartCompiler(_KernelCompiler):
    library_class = _PartLibrary

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        self.state.flags.no_compile = True
        result = super().compile_extra(function)

        def key(*_: object) -> None:
            """Stands where the entry from Python would: numba finds a function's code by it."""

        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class _Part(CPUDispatcher):
    """If Python calls it after all, as tests do, it compiles a second time as a kernel."""

    def get_call_template(self, args: Sequence[types.Type], kws: Mapping[str, types.Type]) -> object:
        # Each constant argument would otherwise get a copy of its own.
        return super().get_call_template([types.unliteral(x) for x in args], kws)

    def add_overload(self, result: CompileResult) -> None:
        self.overloads[tuple(result.signature.args)] = result

    @cached_property
    def _as_kernel(self) -> Callable[..., object]:
        return kernel(self.py_func, **{name: x for name, x in self.targetoptions.items() if name not in _PART})

    def __call__(self, *args: object, **kwargs: object) -> object:
        return self._as_kernel(*args, **kwargs)


def part(function: Callable[..., object], **options: object) -> Callable[..., object]:
    """As ``numba.njit``."""
    if numba.config.DISABLE_JIT:
        return function
    return _Part(function, {}, options | _PART, _PartCompiler)


class _CheckedCache(FunctionCache):
    """Compiles again where numba would raise or crash: a cache is never worth a run."""

    def load_overload(self, signature: tuple[types.Type, ...], context: BaseContext) -> CompileResult | None:
        # Cached code needs only the runtime. Numba would also import all that it compiles with, at every start.
        rtsys.initialize(context)
        with suppress(Exception):  # A file that was cut short can raise anything.
            found = self._load_overload(signature, context)
            # Two processes that save different signatures at once can take the same file name.
            return found if found is not None and found.signature.args == tuple(signature) else None
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: tuple[types.Type, ...], result: CompileResult) -> None:
        with suppress(OSError):  # The disk is full, say.
            super().save_overload(signature, result)


def kernel(function: Callable[..., object], cache: bool = False, **options: object) -> Callable[..., object]:
    """As ``numba.njit``."""
    compiled = numba.njit(function, pipeline_class=_KernelCompiler, no_cfunc_wrapper=True, **options)
    if cache and not numba.config.DISABLE_JIT:
        compiled._cache = _CheckedCache(function)
    return compiled


def cfunc(signature: object, **options: object) -> Callable[..., object]:
    """As ``numba.cfunc``."""
    return numba.cfunc(signature, pipeline_class=_KernelCompiler, **options)


@part
def _row(pair: tuple[np.ndarray, np.ndarray], index: int) -> np.ndarray:
    return pair[0][index]


def _probe(pair: tuple[np.ndarray, np.ndarray]) -> float:
    return _row(pair, 1)[0] + pair[1][0, 1:][0]


def work() -> bool:
    """Whether this module does its job in this numba. It may also raise anything."""
    if tuple(map(int, numba.__version__.split(".")[:2])) == TESTED:
        return True
    try:
        probe = kernel(_probe, cache=True)
    except RuntimeError:  # There is no folder for a cache.
        probe = kernel(_probe)
    values = np.arange(4.0).reshape(2, 2)
    references = sys.getrefcount(values)
    return probe((values, values)) == 3.0 and sys.getrefcount(values) == references
