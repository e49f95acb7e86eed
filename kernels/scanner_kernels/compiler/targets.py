"""Turning LLVM IR into machine code for a processor or into PTX for a GPU, and loading the former."""

import functools
import platform
import threading
import warnings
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
    """What code is compiled for, in LLVM's terms: a target triple, a processor's name, and its features."""

    triple: str
    processor: str
    features: str = ""

    @property
    def vector_bytes(self) -> int:
        """The size of a vector register."""
        has = set(self.features.split(","))
        return 64 if "+avx512f" in has else 32 if "+avx" in has else 16

    def lanes(self, itemsize: int) -> int:
        """How many numbers of this size fit in a vector register."""
        return self.vector_bytes // itemsize

    @property
    def registers(self) -> int:
        """How many vector registers there are."""
        return 16 if self.triple.startswith("x86") and self.vector_bytes < 64 else 32

    def module(self, *parts: Iterable[str]) -> str:
        """A whole module, from declarations and from functions that have the attributes #0."""
        if self.triple == PTX_TRIPLE:
            attributes = _flush_to_zero_attribute()
        else:
            bits = 8 * self.vector_bytes
            attributes = f'"prefer-vector-width"="{bits}" "min-legal-vector-width"="{bits}"'
            if self.triple.startswith("x86"):
                # Left to itself, LLVM may spill every vector across two cache lines.
                attributes += f' "stackrealign" alignstack={self.vector_bytes}'
                # A large frame must touch each page of the stack in turn. On Windows LLVM sees to that by
                # calling __chkstk, and would take "inline-asm" for the name of a function to call instead.
                if "windows" not in self.triple:
                    attributes += ' "probe-stack"="inline-asm"'
        lines = [f'target triple = "{self.triple}"', *(line for part in parts for line in part)]
        likely = '!0 = !{!"branch_weights", i32 1000, i32 1}'
        return "\n".join([*lines, f"attributes #0 = {{ nounwind {attributes} }}", likely])


@functools.cache
def _flush_to_zero_attribute() -> str:
    """The attribute that gives PTX's float32 instructions `.ftz`, in the form that this LLVM reads.

    LLVM 23 replaced the string by a keyword. An unknown keyword is an error, but an unknown string is
    ignored, so the keyword is tried first.
    """
    keyword = "denormal_fpenv(float: preservesign)"
    try:
        with _lock:
            llvm.parse_assembly(f"declare void @f() {keyword}").close()
    except RuntimeError:
        return '"denormal-fp-math-f32"="preserve-sign,preserve-sign"'
    return keyword


@functools.cache
def this_processor() -> Target:
    """The host's processor. Warns, once, if it has no fused multiply-add, which is then a library call."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every system
        features = ""
    if {"-fma", "-fma4"} <= set(features.split(",")):
        warnings.warn(
            "This processor has no fused multiply-add (FMA), so scans can take 40 times as long. "
            "The results are the same. In a virtual machine, set the processor's type to that of the host.",
            stacklevel=1,
        )
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def nvidia(capability: int = 60) -> Target:
    """PTX for an old card, which the driver compiles for any later one."""
    return Target(PTX_TRIPLE, f"sm_{capability}", "+ptx63")


def version() -> str:
    """What decides the machine code besides the IR and the target."""
    return f"LLVM {llvm.llvm_version_info} on {platform.system()}"


def _new_machine(target: Target, level: int = 3) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    model: dict[str, Any] = {"codemodel": "default"} if target.triple == PTX_TRIPLE else {"jit": True}
    kind = llvm.Target.from_triple(target.triple)
    return kind.create_target_machine(target.processor, target.features, opt=level, **model)


_machine = functools.cache(_new_machine)


@contextmanager
def _parsed(text: str, target: Target) -> Iterator[Any]:
    """Parse and verify a module. It is freed before its context, an order that the collector may not keep."""
    with _lock, llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.data_layout = str(_machine(target).target_data)
        module.verify()  # an invalid module would end the process
        yield module


def object_code(text: str, target: Target, inline: bool = False, level: int = 0) -> bytes:
    """Compile a module to an object file, after LLVM's optimiser at this `level`, which from 2 vectorises.

    The IR of a graph only takes longer with that, unless it is scalar. That which is written by hand needs
    no more than to `inline` its internal functions.
    """
    with _parsed(text, target) as module:
        if inline or level:
            builder = llvm.create_pass_builder(_machine(target), llvm.create_pipeline_tuning_options(level))
            passes = builder.getModulePassManager() if level else _inlining(module)
            passes.run(module, builder)
        return _machine(target).emit_object(module)


def _inlining(module: Any) -> Any:
    """Mark the module's internal functions to be inlined, and return the passes that do it."""
    for function in module.functions:
        if function.linkage == llvm.Linkage.internal:
            function.add_function_attribute("alwaysinline")
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_simplify_cfg_pass()
    return passes


def quick_object_code(text: str, target: Target) -> bytes:
    """Compile a module with no optimisation, in as little as a quarter of the time. No bit changes."""
    with _parsed(text, target) as module:
        return _machine(target, 0).emit_object(module)


def listing(text: str, target: Target) -> str:
    """Compile a module to assembly language. For a GPU that is PTX."""
    with _parsed(text, target) as module:
        return _machine(target).emit_assembly(module)


class Loaded:
    """An object file linked into this process. Its function `name` is at `address` while this is kept."""

    def __init__(self, code: bytes, name: str) -> None:
        with _lock:
            empty = llvm.parse_assembly("")  # in the global context, which outlives every engine
            self._engine = llvm.create_mcjit_compiler(empty, _new_machine(this_processor()))
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address(name)
        self._code = code
