"""Turning LLVM IR into machine code for a processor or into PTX for a GPU, and loading the former."""

import functools
import platform
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm

PTX_TRIPLE = "nvptx64-nvidia-cuda"

_lock = threading.RLock()
"""A target machine may not be used by two threads at once."""


@dataclass(frozen=True)
class Target:
    triple: str
    processor: str
    features: str = ""

    @property
    def vector_bytes(self) -> int:
        """The size of a vector register."""
        has = set(self.features.split(","))
        return 64 if "+avx512f" in has else 32 if "+avx" in has else 16

    def lanes(self, itemsize: int) -> int:
        return self.vector_bytes // itemsize

    @property
    def registers(self) -> int:
        return 16 if self.triple.startswith("x86") and self.vector_bytes < 64 else 32

    def module(self, *parts: Iterable[str]) -> str:
        """A whole module, from declarations and from functions that have the attributes #0."""
        if self.triple == PTX_TRIPLE:
            attributes = '"denormal-fp-math-f32"="preserve-sign,preserve-sign"'
        else:
            bits = 8 * self.vector_bytes
            attributes = f'"prefer-vector-width"="{bits}" "min-legal-vector-width"="{bits}"'
            if self.triple.startswith("x86"):
                # Left to itself, LLVM may spill every vector across two cache lines.
                attributes += f' "probe-stack"="inline-asm" "stackrealign" alignstack={self.vector_bytes}'
        lines = [f'target triple = "{self.triple}"', *(line for part in parts for line in part)]
        likely = '!0 = !{!"branch_weights", i32 1000, i32 1}'
        return "\n".join([*lines, f"attributes #0 = {{ nounwind {attributes} }}", likely])


@functools.cache
def this_processor() -> Target:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every system
        features = ""
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def nvidia(capability: int = 60) -> Target:
    """PTX for an old card, which the driver compiles for any later one."""
    return Target(PTX_TRIPLE, f"sm_{capability}", "+ptx63")


def version() -> str:
    return f"LLVM {llvm.llvm_version_info} on {platform.system()}"


@functools.cache
def _machine(target: Target) -> Any:
    return _new_machine(target)


def _new_machine(target: Target) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    model: dict[str, Any] = {"codemodel": "default"} if target.triple == PTX_TRIPLE else {"jit": True}
    kind = llvm.Target.from_triple(target.triple)
    return kind.create_target_machine(target.processor, target.features, opt=3, **model)


@contextmanager
def _parsed(text: str, target: Target) -> Iterator[Any]:
    """A module must be freed before its context, which the garbage collector does not know."""
    with _lock, llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.data_layout = str(_machine(target).target_data)
        module.verify()  # an invalid module would end the process
        yield module


def object_code(text: str, target: Target, optimise: bool = False) -> bytes:
    """Code that is written by hand gains from being optimised. That of a graph only takes longer."""
    with _parsed(text, target) as module:
        if optimise:
            passes = llvm.create_pass_builder(_machine(target), llvm.create_pipeline_tuning_options(1))
            passes.getModulePassManager().run(module, passes)
        return _machine(target).emit_object(module)


def listing(text: str, target: Target) -> str:
    """Assembly language. For a GPU that is PTX."""
    with _parsed(text, target) as module:
        return _machine(target).emit_assembly(module)


class Loaded:
    """One function of some object code. It can be called for as long as this is kept."""

    def __init__(self, code: bytes, name: str) -> None:
        with _lock:
            empty = llvm.parse_assembly("")  # in the global context, which outlives every engine
            self._engine = llvm.create_mcjit_compiler(empty, _new_machine(this_processor()))
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address(name)
        self._code = code
