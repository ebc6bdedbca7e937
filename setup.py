"""Builds each csrc/NAME.pyx, with csrc/NAME_loops.c compiled once per instruction set.

Switches for developers, read from the environment:

DENOISE_KERNELS=aws,owf   build only these modules
DENOISE_WERROR=1          treat warnings as errors
DENOISE_SANITIZE=1        build with AddressSanitizer and UBSan
DENOISE_EMULATE_AVX512=1  build the 16-lane loops from AVX2 instructions, to test them on any CPU
"""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("csrc")
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}
AVX2 = ["-mavx2", "-mfma"]
AVX512 = [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]
# These let loops vectorise without fast-math, which would change the process's rounding mode.
LOOP_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-Wextra"]
# Python's own flags make integers wrap, which costs an instruction for every index.
LOOP_FLAGS += ["-fno-wrapv", "-fstrict-overflow"]


def switched_on(name: str) -> bool:
    return os.environ.get(f"DENOISE_{name}") == "1"


def instruction_set_flags() -> dict[str, list[str]]:
    if not sysconfig.get_platform().endswith(("x86_64", "amd64")):
        return {"baseline": []}
    widest = [*AVX2, "-Wno-psabi"] if switched_on("EMULATE_AVX512") else AVX512
    return {"baseline": [], "avx2": AVX2, "avx512": widest}


def sanitizer_flags() -> list[str]:
    if not switched_on("SANITIZE"):
        return []
    return ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1", "-O1"]


def common_flags() -> list[str]:
    flags = ["-Wall", "-g0", "-fvisibility=hidden"]
    if len(instruction_set_flags()) > 1:
        flags.append("-DHAVE_X86_SETS")
    if switched_on("EMULATE_AVX512"):
        flags.append("-DEMULATE_AVX512")
    if switched_on("WERROR"):
        flags.append("-Werror")
    return flags + sanitizer_flags()


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        # Cython is not thread-safe, so it runs before the parallel part.
        for extension in self.extensions:
            (translated,) = cythonize(
                [extension],
                build_dir=self.build_temp,
                include_path=[str(SOURCES)],
                compiler_directives=DIRECTIVES,
            )
            extension.sources = translated.sources
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        loops = SOURCES / f"{extension.name.rpartition('.')[2]}_loops.c"
        if loops.exists():
            extension.extra_objects = [
                self.compile_loops(loops, instruction_set, flags)
                for instruction_set, flags in instruction_set_flags().items()
            ]
            extension.depends = [*extension.depends, *extension.extra_objects]
        super().build_extension(extension)

    def compile_loops(self, loops: Path, instruction_set: str, flags: list[str]) -> str:
        (compiled,) = self.compiler.compile(
            [str(loops)],
            output_dir=str(Path(self.build_temp, instruction_set)),
            macros=[(f"BUILD_{instruction_set.upper()}", "1")],
            extra_postargs=[*LOOP_FLAGS, *flags, *common_flags()],
        )
        return compiled


def extensions() -> list[Extension]:
    wanted = os.environ.get("DENOISE_KERNELS")
    return [
        Extension(
            f"denoisecli.kernels.{source.stem}",
            [str(source)],
            include_dirs=[str(SOURCES)],
            extra_compile_args=["-O2", *common_flags()],
            extra_link_args=sanitizer_flags(),
        )
        for source in sorted(SOURCES.glob("*.pyx"))
        if not wanted or source.stem in wanted.split(",")
    ]


setup(ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
