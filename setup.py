"""Builds each csrc/NAME.pyx, with csrc/NAME_loops.c compiled once per instruction set.

Switches for developers, read from the environment:

DENOISE_KERNELS=aws,owf   build only these modules
DENOISE_WERROR=1          treat warnings as errors
DENOISE_SANITIZE=1        build with AddressSanitizer and UBSan
DENOISE_EMULATE_AVX512=1  build the 16-lane loops from AVX2 instructions, to test them on any CPU
"""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("csrc")
# The same in every build, unlike pip's temporary folders, so that a compiler cache can hit.
TRANSLATED = Path("build/cython")
# Cython's own support code. A copy in each module would take longer to compile than the module.
RUNTIME = "denoisecli.kernels._cython"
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
# Both compilers fuse products with sums by default. Under -ffp-contract=fast, Clang would fuse the
# copies of an unrolled loop differently, and a pixel's last bit would depend on its tile.
LOOP_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-Wextra"]
# Python's own flags make integers wrap, which costs an instruction for every index.
# Clang needs only the first of the two, and would warn of the other.
LOOP_FLAGS += ["-fno-wrapv", "-fstrict-overflow", "-Wno-unused-command-line-argument"]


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
    # -Og compiles in two thirds of the time of -O1.
    return ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1", "-Og"]


def common_flags() -> list[str]:
    flags = ["-Wall", "-g0", "-fvisibility=hidden"]
    if len(instruction_set_flags()) > 1:
        flags.append("-DHAVE_X86_SETS")
    if switched_on("EMULATE_AVX512"):
        flags.append("-DEMULATE_AVX512")
    if switched_on("WERROR"):
        flags.append("-Werror")
    return flags + sanitizer_flags()


def loops_of(extension: Extension) -> Path:
    return SOURCES / f"{extension.name.rpartition('.')[2]}_loops.c"


def translate(extension: Extension) -> str:
    (translated,) = cythonize(
        [extension],
        build_dir=str(TRANSLATED),
        include_path=[str(SOURCES)],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=RUNTIME,
        force=True,
    )
    return translated.sources[0]


class BuildKernels(build_ext):
    """Shares the cores among object files, since a few modules hold most of the work."""

    def build_extensions(self) -> None:
        objects = {extension.name: [] for extension in self.extensions}
        with ThreadPoolExecutor(self.parallel or os.cpu_count()) as pool:
            # The loops need no translating, so they fill the time that Cython takes.
            for extension in self.extensions:
                if (loops := loops_of(extension)).exists():
                    objects[extension.name] = [
                        pool.submit(self.compile_loops, loops, instruction_set, flags)
                        for instruction_set, flags in instruction_set_flags().items()
                    ]
            # Cython is not thread-safe, so it stays on this thread.
            for extension in self.extensions:
                module = pool.submit(self.compile_module, translate(extension))
                objects[extension.name].insert(0, module)
        for extension in self.extensions:
            self.link(extension, [compiled.result() for compiled in objects[extension.name]])

    def compile_loops(self, loops: Path, instruction_set: str, flags: list[str]) -> str:
        (compiled,) = self.compiler.compile(
            [str(loops)],
            output_dir=str(Path(self.build_temp, instruction_set)),
            macros=[(f"BUILD_{instruction_set.upper()}", "1")],
            extra_postargs=[*LOOP_FLAGS, *flags, *common_flags()],
        )
        return compiled

    def compile_module(self, source: str) -> str:
        (compiled,) = self.compiler.compile(
            [source],
            output_dir=self.build_temp,
            include_dirs=[str(SOURCES)],
            extra_postargs=["-O2", *common_flags()],
        )
        return compiled

    def link(self, extension: Extension, objects: list[str]) -> None:
        extension.sources, extension.extra_objects = [], objects
        extension.extra_link_args = sanitizer_flags()
        self.force = True  # With no sources left, the module would always seem up to date.
        self.build_extension(extension)


def extensions() -> list[Extension]:
    wanted = os.environ.get("DENOISE_KERNELS")
    kernels = [
        Extension(f"denoisecli.kernels.{source.stem}", [str(source)])
        for source in sorted(SOURCES.glob("*.pyx"))
        if not wanted or source.stem in wanted.split(",")
    ]
    if wanted and any(Path().glob(f"{RUNTIME.replace('.', '/')}.*")):
        return kernels
    return [Extension(RUNTIME, []), *kernels]


setup(ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
