"""Runs every speed comparison, then reports how cost grows. Use an idle machine."""

import platform
import sys
from importlib import import_module
from pkgutil import iter_modules

from llvmlite.binding import get_host_cpu_name

from benchmarks import speed
from benchmarks.harness import print_comparisons
from stream_ar.kernels.threads import threads


def main() -> None:
    """Measure the parts named on the command line, or all of them."""
    names = [each.name for each in iter_modules(speed.__path__) if each.name != "__main__"]
    parts = [import_module(f"benchmarks.speed.{name}") for name in sys.argv[1:] or names]
    print(f"{get_host_cpu_name()}, {platform.system()}, Python {platform.python_version()}\n")
    with threads(1):
        print_comparisons([row for part in parts for row in getattr(part, "compare", list)()])
        for part in parts:
            getattr(part, "report", list)()


if __name__ == "__main__":
    main()
