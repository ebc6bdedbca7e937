"""Runs the benchmarks, and rewrites their pages in docs/benchmarks/."""

import importlib
import platform
import re
from pathlib import Path

import click

from benchmarks.data import DATA, NO_DATA
from benchmarks.tools import DOCS
from denoisecli.runtime.quotas import allowed_threads
from denoisecli.runtime.simd import INSTRUCTION_SETS, active_instruction_set

TOPICS = (
    "overview", "speed", "kernels", "commands", "throughput", "sweep", "noise", "instruments",
    "stacks", "profiles", "merge", "video_files", "formats", "raw", "batch",
    "aws", "owf", "nlm", "ici", "pointwise", "ssh", "bm3d",
)  # fmt: skip


def hardware() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{allowed_threads()} cores ({processor}, {INSTRUCTION_SETS[active_instruction_set()]})"


def page(topic: str) -> str:
    module = importlib.import_module(f"benchmarks.{topic}")
    origin = f"From `make bench TOPICS={topic}` on {hardware()}."
    return f"# {module.TITLE}\n\n{module.measure().strip()}\n\n{origin}\n"


@click.command()
@click.option("--write", is_flag=True, help="Also rewrite their pages in docs/benchmarks/.")
@click.argument("topics", nargs=-1, type=click.Choice(TOPICS))
def main(write: bool, topics: tuple[str, ...]) -> None:
    """Measure the topics named, or all of them. Keep the machine otherwise idle."""
    if not DATA.is_dir():
        raise click.ClickException(NO_DATA)
    for topic in topics or TOPICS:
        try:
            text = page(topic)
        except FileNotFoundError as error:
            raise click.ClickException(f"{topic}: {error}") from error
        print(text, flush=True)
        if write:
            (DOCS / "benchmarks" / f"{topic}.md").write_text(text)


if __name__ == "__main__":
    main()
