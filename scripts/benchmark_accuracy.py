"""The solvers' figures in docs/accuracy.md: python scripts/benchmark_accuracy.py.

Needs the `benchmark` extra and UNMIX_TEST_DATA. Each part also runs alone.
"""

import benchmark_l0
import benchmark_methods
import benchmark_real
import benchmark_scenes
import benchmark_uncertainty

if __name__ == "__main__":
    for part in (
        benchmark_methods,
        benchmark_l0,
        benchmark_scenes,
        benchmark_real,
        benchmark_uncertainty,
    ):
        print(f"## {part.__name__}\n")
        part.main()
