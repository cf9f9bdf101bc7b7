"""numba's compiler, told to do each thing once.

Left alone, numba makes machine code of every function, and then optimizes a copy of it again inside each caller, and
each caller's caller. Here a helper is only translated, to be optimized within the kernels that use it. A kernel is
optimized once, and other kernels call that one copy by its name. All this rests on numba's internals.
"""

from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from epifit.models.kernels.activity import compiling


class Callee(NamedTuple):
    """A kernel that another calls. It is cached with the caller, and numba calls it before loading that."""

    module: str
    name: str
    arguments: tuple[Any, ...]

    def __call__(self) -> None:
        getattr(import_module(self.module), self.name).compile(self.arguments)


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def add_linking_library(self, library: Any) -> None:
        if callee := getattr(library, "callee", None):
            self._reload_init.add(callee)
        else:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        """Only the module is optimized, once it is whole."""
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        """No machine code is made."""
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Asked of `codegen`. Only machine code has a place for it."""


class KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        with compiling():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        # This count of the functions compiled so far is part of the name, which must be the same in every process.
        state.func_id.unique_id = 0
        return super().define_pipelines()


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class Helper(CPUDispatcher):  # type: ignore[misc]
    """A function for kernels to call. Called from Python, it is compiled apart."""

    def __init__(self, function: Any, **options: Any) -> None:
        self._options = options
        bare = options | {"nopython": True, "no_cpython_wrapper": True}
        super().__init__(function, targetoptions=bare, pipeline_class=_HelperCompiler)

    @cached_property
    def _apart(self) -> Any:
        return numba.njit(**self._options)(self.py_func)

    def __call__(self, *arguments: Any) -> Any:
        return self._apart(*arguments)
