"""Code for every platform that users have, compiled on this one.

A symbol that an object file uses and that the process lacks is a crash, and shows without running anything.
"""

import ctypes
import functools
import gc
import importlib
import inspect
import pkgutil
import re
import threading
import warnings
import weakref
from dataclasses import fields
from unittest import mock

import jax
import jax.numpy as jnp
import lief
import llvmlite.binding as llvm
import numpy as np
import pytest
from jax import lax

import scanner
import scanner_kernels
from scanner.api import describe
from scanner.models.tracing import trace
from scanner_kernels.backends import rowwise
from scanner_kernels.backends.cpu import CpuProgram, scheduler_text
from scanner_kernels.backends.pointwise import Pointwise
from scanner_kernels.backends.program import Monitor
from scanner_kernels.classify.classifier import classifier_kernel
from scanner_kernels.compiler import primitives, targets
from scanner_kernels.compiler.targets import Target
from scanner_kernels.fractional.system import FractionalSystem
from scanner_kernels.kernel import Kernel
from scanner_kernels.lattice.compiled.program import CompiledProgram
from scanner_kernels.lattice.stepper import Task
from scanner_kernels.lattice.uniform import ModeMap
from scanner_kernels.maps.system import System
from scanner_kernels.measures.bands import bands
from scanner_kernels.measures.correlation_dimension import correlation_dimension
from scanner_kernels.measures.observables import Observables, trace_observables
from scanner_kernels.measures.permutation_entropy import permutation_entropy
from scanner_kernels.measures.power_spectrum import spectral_entropy
from scanner_kernels.measures.statistics import Wanted
from scanner_kernels.measures.template_entropy import sample_entropy
from scanner_kernels.measures.zero_one import zero_one
from scanner_kernels.theory.implicit import ImplicitSystem
from scanner_kernels.theory.pieces import Piecewise

WINDOWS = "x86_64-pc-windows-msvc-elf"  # LLVM's JIT reads no other format of object file there
PLATFORMS = {
    "Windows": Target(WINDOWS, "haswell", "+avx,+avx2,+fma"),
    "macOS on ARM": Target("arm64-apple-darwin23.0.0", "apple-m1"),
    "ARM Linux": Target("aarch64-unknown-linux-gnu", "neoverse-n1"),
    "AVX-512": Target("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx,+avx2,+fma,+avx512f"),
}
WITHOUT_FMA = Target(WINDOWS, "sandybridge", "+avx")

on_every_platform = pytest.mark.parametrize("target", PLATFORMS.values(), ids=PLATFORMS)
in_both_precisions = pytest.mark.parametrize("precision", ["float64", "float32"])


def undefined_symbols(code):
    """What an object file needs from the process, by the names of C."""
    binary = lief.parse(code)
    if isinstance(binary, lief.MachO.Binary):
        undefined = lief.MachO.Symbol.CATEGORY.UNDEFINED
        return {each.name.removeprefix("_") for each in binary.symbols if each.category == undefined}
    return {each.name for each in binary.symbols if each.name and not each.shndx}


def unexpected_symbols(code, target):
    """Those beyond the few that the system's own libraries export."""
    provided = {"memcpy", "memmove", "memset"}
    provided |= {"__chkstk"} if "windows" in target.triple else set()
    provided |= {"bzero", "memset_pattern16"} if "apple" in target.triple else set()
    return undefined_symbols(code) - provided


class Compiled(BaseException):
    """Carries another platform's code out of a back end, before it is kept or loaded."""


def code_for(target, job):
    """The IR and the object file that `job` first asks for, were this the target's machine."""
    object_code = targets.object_code

    def intercept(text, *options):
        raise Compiled(text, object_code(text, *options))

    with (
        mock.patch.multiple(targets, this_processor=lambda: target, object_code=intercept),
        pytest.raises(Compiled) as compiled,
    ):
        job()
    return compiled.value.args


def stage_code(kernel, stage, target):
    return code_for(target, lambda: CpuProgram(kernel).prepare(stage, Monitor()))


@functools.cache
def public_objects():
    modules = pkgutil.walk_packages(scanner_kernels.__path__, "scanner_kernels.")
    spaces = [vars(importlib.import_module(module.name)) for module in modules]
    return list({id(x): x for space in spaces for name, x in space.items() if name[0] != "_"}.values())


def every_kernel(system):
    """Each kernel that the package makes of a map, also with each of its switches on. None is listed here."""
    wanted = tuple((name, 0) for name in ("mean", "std", "min", "max"))
    by_type = {Observables: trace_observables(system, lambda _, x, *__: [x]), Wanted: wanted, int: 2}
    for factory in filter(inspect.isfunction, public_objects()):
        signature = inspect.signature(factory)
        taken = [*signature.parameters.values()]
        if signature.return_annotation is Kernel and taken[0].annotation is System:
            given = [by_type[each.annotation] for each in taken[1:] if each.default is each.empty]
            switches = [{each.name: True} for each in taken if each.default is False]
            yield from (factory(system, *given, **on) for on in [{}, *switches])


@on_every_platform
def test_the_fractional_classifier_needs_no_symbol_that_the_system_lacks(target):
    kernel = classifier_kernel(trace(scanner.fractional("logistic", "nu")))
    for stage in range(len(kernel.stages)):
        assert not unexpected_symbols(stage_code(kernel, stage, target)[1], target)


def every_operation(x, y, *, a=0.5):
    """So many elementary functions that they become routines, and operations that may be library calls."""
    terms = [
        getattr(lax if hasattr(lax, name) else jnp, name)(*(z, a * z)[: primitives.operand_count(name)])
        for name in primitives.FUNCTIONS
        if name != "digamma"  # which the compiler cannot differentiate. It comes with the tangent of lgamma.
        for z in (x, y)
    ]
    whole, other = x.astype(int), y.astype(jnp.uint32)
    exact = (
        lax.sqrt(x),
        lax.floor(x),
        lax.ceil(x),
        jnp.round(x),
        lax.round(y),
        lax.rem(x, y),
        jnp.minimum(x, y),
    )
    return sum(terms), sum(exact) + whole // (whole + 1) + other % (other + 1) + (x / (y + 1j)).real


@functools.cache
def heaviest_stage(precision):
    """A kernel of that map, and the number of a stage that holds the map and its tangent."""
    system = trace(scanner.model(start=(0.1, 0.1))(every_operation), precision)
    kernel = max(every_kernel(system), key=lambda kernel: len(kernel.stages))
    return kernel, max(range(len(kernel.stages)), key=lambda k: kernel.stages[k].carried)


@on_every_platform
@in_both_precisions
def test_every_stage_of_every_kernel_links(target, precision):
    kernels = list(every_kernel(trace(scanner.models.henon, precision)))
    assert len(kernels) >= 8
    for kernel in kernels:
        for stage in range(len(kernel.stages)):
            assert not unexpected_symbols(stage_code(kernel, stage, target)[1], target), (kernel.name, stage)


@on_every_platform
@in_both_precisions
def test_every_operation_links_and_so_do_called_routines(target, precision):
    text, code = stage_code(*heaviest_stage(precision), target)
    assert len(re.findall(r"(?m)^define ", text)) > 20
    assert not unexpected_symbols(code, target)


@in_both_precisions
def test_without_fma_only_that_comes_from_the_c_library(precision):
    _, code = stage_code(*heaviest_stage(precision), WITHOUT_FMA)
    assert unexpected_symbols(code, WITHOUT_FMA) == {"fma" if precision == "float64" else "fmaf"}


@on_every_platform
def test_the_scheduler_links(target):
    assert not unexpected_symbols(targets.object_code(scheduler_text(target), target, inline=True), target)


def two_corners(x, y):
    return 1 - x * abs(x) + y, jnp.sin(y) * abs(y - x)


def halved(x, y):
    return lax.while_loop(lambda u: u > 1, lambda u: u / 2, x), y


def pointwise_arguments(function, system):
    """One point of that map, or of the kind that the kernel needs. It has two of all but parameters."""
    first, *rest = inspect.signature(function.kernel).parameters.values()
    with jax.enable_x64(True):
        if first.annotation is FractionalSystem:
            system = trace(scanner.fractional("logistic", "nu"))
        elif first.annotation is ModeMap:
            model = scanner.model(lambda x, y: (x + scanner.laplacian(y), scanner.neighbours(x * y)))
            system = ModeMap.of(trace(describe(model, start=[0.1, 0.1], space={"sites": 5}).model))
            return system, (), np.ones(2), np.ones(0), *(np.ones((2,) * rank) for rank in function._ranks[2:])
        elif first.annotation is ImplicitSystem:
            system = trace(scanner.model(start=(0.1, 0.1))(halved))
            system = ImplicitSystem(**{each.name: getattr(system, each.name) for each in fields(system)})
        shapes = {
            each.name: system.parameter_count if each.name == "p" else (2,) * rank
            for each, rank in zip(rest, function._ranks, strict=True)
        }
        return Piecewise.of(system, 1) if "pieces" in shapes else system, (), *map(np.ones, shapes.values())


@on_every_platform
def test_every_pointwise_kernel_links(target):
    system = trace(scanner.model(start=(0.1, 0.1))(two_corners))
    functions = [each for each in public_objects() if isinstance(each, Pointwise)]
    assert len(functions) >= 8
    for function in functions:
        _, code = code_for(target, functools.partial(function, *pointwise_arguments(function, system)))
        assert not unexpected_symbols(code, target), function.kernel


@on_every_platform
def test_every_loop_over_rows_links(target):
    x, calls = np.random.default_rng(0).random((1, 1000)), []

    def note(self, *arrays, **constants):
        calls.append((self.function, rowwise.kinds_of(arrays), tuple(constants.items())))
        call(self, *arrays, **constants)

    call = rowwise.Rowwise.__call__
    with mock.patch.object(rowwise.Rowwise, "__call__", note):
        for measure in zero_one, permutation_entropy, spectral_entropy, sample_entropy, correlation_dimension:
            measure(x)
        scanner.orbit("henon", parameters={"a": 0.5}, measures={"C": "c0(x)"})
        bands([x], 8)
    assert len(set(calls)) >= 9
    for each in set(calls):
        code = targets.object_code(rowwise.module_text(*each, target), target, level=2)
        assert not unexpected_symbols(code, target), each


LARGE_FRAME = """define i64 @far(i64 %k) #0 {
  %frame = alloca [32768 x i64], align 64
  %at = getelementptr i64, ptr %frame, i64 %k
  store volatile i64 42, ptr %at
  %back = load volatile i64, ptr %at
  ret i64 %back
}"""


@on_every_platform
def test_a_stack_frame_of_many_pages_links(target):
    code = targets.object_code(target.module([LARGE_FRAME]), target)
    assert undefined_symbols(code) == ({"__chkstk"} if "windows" in target.triple else set())


def test_a_stack_frame_of_many_pages_can_be_entered_at_its_far_end_in_a_new_thread():
    target, found = targets.this_processor(), []
    loaded = targets.Loaded(targets.object_code(target.module([LARGE_FRAME]), target), "far")
    far = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(loaded.address)
    thread = threading.Thread(target=lambda: found.append(far(0)))
    thread.start()
    thread.join()
    assert found == [42]


def test_on_windows_inline_stack_probes_are_seen_to_call_a_function_that_does_not_exist():
    target = PLATFORMS["Windows"]
    text = target.module([LARGE_FRAME]).replace("nounwind", 'nounwind "probe-stack"="inline-asm"')
    assert unexpected_symbols(targets.object_code(text, target), target) == {"inline-asm"}


@on_every_platform
def test_a_call_to_a_function_that_does_not_exist_is_seen(target):
    calling = ["declare void @absent()", "define void @f() #0 { call void @absent() ret void }"]
    assert unexpected_symbols(targets.object_code(target.module(calling), target), target) == {"absent"}


def test_a_gpu_flushes_subnormal_numbers_in_float32():
    product = "define float @f(float %x, float %y) #0 { %z = fmul float %x, %y ret float %z }"
    assert "mul.rn.ftz.f32" in targets.listing(targets.nvidia().module([product]), targets.nvidia())


def test_an_llvm_that_reads_the_keyword_for_flushing_is_given_it():
    with mock.patch.object(llvm, "parse_assembly"):
        assert targets._flush_to_zero_attribute.__wrapped__() == "denormal_fpenv(float: preservesign)"


@pytest.mark.parametrize(
    ("features", "slow"),
    [("+avx,-fma,-fma4", True), ("+fma,-fma4", False), ("-fma,+fma4", False), ("+neon", False), ("", False)],
)
def test_only_a_processor_without_fma_is_said_to_be_slow(features, slow):
    with (
        mock.patch.object(llvm, "get_host_cpu_features") as host,
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        host.return_value.flatten.return_value = features
        targets.this_processor.__wrapped__()
    assert ["no fused multiply-add" in str(each.message) for each in said] == [True] * slow


def test_loaded_code_runs_and_can_be_collected_as_part_of_a_cycle():
    """The collector finalises the members of a cycle in any order."""
    target = targets.this_processor()
    code = targets.object_code(target.module(["define i64 @answer() #0 { ret i64 42 }"]), target)
    for _ in range(20):
        loaded = targets.Loaded(code, "answer")
        assert ctypes.CFUNCTYPE(ctypes.c_int64)(loaded.address)() == 42
        loaded.itself, watcher = loaded, weakref.ref(loaded)
        del loaded
        gc.collect(1)
    gc.collect()
    assert watcher() is None


@on_every_platform
def test_a_lattice_needs_no_symbol_that_the_system_lacks(target):
    def local(x, *, a=0.5):
        f = jnp.floor(x) + jnp.exp(a * x)
        return f + scanner.laplacian(f) + scanner.neighbours(x) * scanner.site_std(f)

    for shape, precision, kind in ([12, 13], "float64", "push"), ([5], "float32", "summaries"):
        space = {"sites": shape, "boundary": "no-flux"}
        system = trace(describe(scanner.model(local), start=[0.1], space=space).model, precision)
        task = Task(kind, trace_observables(system, lambda _, x, *__: [x]) if kind == "summaries" else None)
        job = functools.partial(CompiledProgram(system, target).prepare, task, Monitor())
        assert not unexpected_symbols(code_for(target, job)[1], target)
