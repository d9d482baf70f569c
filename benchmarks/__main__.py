"""Run the benchmarks one after another: `python -m benchmarks [--quick] [NAME ...]`.

Each gets a fresh process, so that its peak memory is its own. A name selects all that contain it.
"""

import argparse
import importlib
import json
import multiprocessing
import os
import platform
import resource
import sys
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent


def hardware() -> str:
    cpuinfo, processor = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    if cpuinfo.exists():
        names = [
            line.split(":")[1].strip() for line in cpuinfo.read_text().splitlines() if "model name" in line
        ]
        processor = names[0] if names else processor
    memory_gib = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("pandapower", "ortools", "numba"))
    return f"{processor}, {os.cpu_count()} cores, {memory_gib:.0f} GiB; Python {platform.python_version()}, {versions}"


def peak_memory_mb() -> float:
    """Of this process, without its workers."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(module: str, name: str, quick: bool) -> dict:
    warnings.simplefilter("ignore", FutureWarning)
    started = time.perf_counter()
    rows = importlib.import_module(f"benchmarks.{module}").BENCHMARKS[name](quick=quick)
    return {"rows": rows, "seconds": time.perf_counter() - started, "peak_memory_mb": peak_memory_mb()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that everything runs")
    options = parser.parse_args()
    if not Path(os.environ.get("PP_RESILIENCE_SHARED", ""), "data", "grids").is_dir():
        parser.error("set PP_RESILIENCE_SHARED to the folder of real data")
    every = [
        (path.stem, name)
        for path in sorted(HERE.glob("bench_*.py"))
        for name in importlib.import_module(f"benchmarks.{path.stem}").BENCHMARKS
    ]
    titles = {f"{module.removeprefix('bench_')}.{name}": (module, name) for module, name in every}
    chosen = [title for title in titles if any(part in title for part in options.names or [""])]
    if not chosen:
        parser.error(f"choose from: {', '.join(titles)}")
    print(hardware(), flush=True)
    (HERE / "results").mkdir(exist_ok=True)
    failed = []
    for title in chosen:
        from benchmarks.__main__ import measure  # by this name a fresh process can find it

        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
            try:
                result = process.submit(measure, *titles[title], options.quick).result()
            except Exception:
                traceback.print_exc()
                failed.append(title)
                continue
        print(f"\n{title}: {result['seconds']:.0f} s in all, peak memory {result['peak_memory_mb']:,.0f} MB")
        print(pd.DataFrame(result["rows"]).to_string(index=False, float_format="{:.4g}".format), flush=True)
        if not options.quick:
            record = json.dumps(result | {"hardware": hardware()}, indent=1, default=str)
            (HERE / "results" / f"{title}.json").write_text(record)
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
