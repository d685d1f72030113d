"""Numba's compiler, cut down to what kernels need, which shortens the wait of a first run.

Numba links and optimises every function by itself, and again as part of each caller. Here a kernel
is linked and optimised once, with all that it calls.
"""

from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Kernels have no closures or array expressions, and no references to count down.
_NEEDLESS = (
    untyped_passes.InlineClosureLikes,
    typed_passes.NopythonRewrites,
    typed_passes.IRLegalization,
)


class _KernelLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        _link_callees(self, self._final_module)
        self._linking_libraries.clear()
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Optimise without unrolling: most of our loops are too short to gain by it."""
        config: Any = numba.config
        tuning = binding.create_pipeline_tuning_options(speed_level=int(config.OPT))
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _SubkernelLibrary(_KernelLibrary):
    codegen: Any = SimpleNamespace(set_env=lambda *_: None)  # there is no memory to write to

    def finalize(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"  # so that it is dropped once it is inlined
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Return the code with all that it calls, for a caller that Numba compiles its own way."""
        module = self._final_module.clone()
        _link_callees(self, module)
        return module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


def _link_callees(root: Any, module: Any) -> None:
    """Link into `module` each library that `root` needs, after all that call it."""
    postorder: dict[Any, Any] = {}

    def visit(caller: Any) -> None:
        for library in caller._linking_libraries:
            if library in postorder:
                continue
            if isinstance(library, _SubkernelLibrary):
                visit(library)
                postorder[library] = library._final_module
            else:
                postorder[library] = library._get_module_for_linking()

    visit(root)
    for callee in reversed(postorder.values()):
        module.link_in(callee, preserve=True)


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = self.library_class(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0] not in _NEEDLESS]
        return [pipeline]


class SubkernelCompiler(KernelCompiler):
    library_class = _SubkernelLibrary
