"""Making subnormal numbers zero, as XLA does. Some processors take a hundred times as long over them."""

from scanner_kernels.compiler.targets import Target

_FLUSHING = {
    "x86_64": (
        "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
        """%mode.at = alloca i32
        call void @llvm.x86.sse.stmxcsr(ptr %mode.at)
        %mode = load i32, ptr %mode.at
        store i32 u0x9FC0, ptr %mode.at
        call void @llvm.x86.sse.ldmxcsr(ptr %mode.at)""",
        "store i32 %mode, ptr %mode.at\ncall void @llvm.x86.sse.ldmxcsr(ptr %mode.at)",
    ),
    "aarch64": (
        "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
        "%mode = call i64 @llvm.aarch64.get.fpcr()\ncall void @llvm.aarch64.set.fpcr(i64 u0x1000000)",
        "call void @llvm.aarch64.set.fpcr(i64 %mode)",
    ),
}


def flushing(target: Target) -> tuple[str, str, str]:
    """In LLVM IR: declarations, then code that sets the processor's mode, then code that undoes it."""
    family = target.triple.split("-")[0].replace("arm64", "aarch64")
    return _FLUSHING.get(family, ("", "", ""))
