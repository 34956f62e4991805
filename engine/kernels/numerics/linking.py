"""Compiling each function once.

Numba copies a function into every caller, and optimises and emits it there again, so the solver would be compiled
once for each level of calls above it. Here a caller only names its callee, unless that is to be inlined.
"""

from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Kernels have no closures, array expressions or `with`, and looking for those takes a twentieth of the compiling.
_UNUSED_PASSES = {"WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "LiteralUnroll", "NopythonRewrites"}


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def __init__(self, codegen: Any, name: str, is_inlined: bool) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()
        self.is_inlined = is_inlined
        # The object code of all that it calls by name, however indirectly. A dictionary keeps the order.
        self.callees: dict[bytes, None] = {}

    def add_linking_library(self, library: Any) -> None:
        self.callees |= getattr(library, "callees", {})
        if getattr(library, "is_inlined", True):
            super().add_linking_library(library)
        else:
            library._ensure_finalized()
            self.callees[library._compiled_object or library.object_code] = None

    def _verify_declare_only_symbols(self) -> None:
        """They are in `callees`, which are loaded already."""

    def _optimize_functions(self, ll_module: Any) -> None:
        """The one pass over the whole module does this too."""
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Numba's first pass only serves to prune the counting of references."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Most loops here take a few turns, so unrolling would only add code to compile.
        tuning.loop_unrolling, tuning.loop_vectorization = False, True
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class SeparateCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname, state.flags.forceinline)
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].__name__ not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


_LOADED: set[bytes] = set()


class Links(NamedTuple):
    """What the cache must keep of a library, beside what Numba keeps."""

    is_inlined: bool
    callees: list[bytes]
    object_code: bytes

    @classmethod
    def of(cls, library: Any) -> "Links":
        return cls(library.is_inlined, list(library.callees), library._compiled_object)

    def load_callees(self, codegen: Any) -> None:
        for code in self.callees:
            if code not in _LOADED:
                codegen._engine._ee.add_object_file(llvm.ObjectFileRef.from_data(code))
        _LOADED.update(self.callees, [self.object_code])

    def restore(self, library: Any) -> None:
        library.is_inlined, library.object_code = self.is_inlined, self.object_code
        library.callees = dict.fromkeys(self.callees)
