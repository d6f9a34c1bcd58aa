"""Run the benchmarks that are named, or all of them."""

import argparse
import importlib
import platform

import jax

from jaxfilt.engine import devices

PARTS = {
    "scattered": "evaluation",
    "peers": "evaluation",
    "tracing_compiler": "tracing_compiler",
    "scaling": "evaluation",
    "grid": "sweeps",
    "commands": "sweeps",
    "screening": "sweeps",
    "waits": "waits",
    "app": "app",
    "accelerator": "accelerator",
    "float32": "sweeps",
    "optimum": "design",
    "cec2006": "constrained",
    "small": "constrained",
    "large": "large",
    "profile": "large",
    "front": "design",
    "sobol": "design",
    "indices": "uncertainty",
    "region": "uncertainty",
    "volumes": "uncertainty",
    "resolved": "resolved",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    print(f"JAX {jax.__version__} on {devices.processor_count()} × {jax.default_backend()}, {platform.machine()}")
    for part in parts:
        benchmark = getattr(importlib.import_module(f"benchmarks.{PARTS[part]}"), part)
        print(f"\n{part}: {benchmark.__doc__}", flush=True)
        benchmark()


if __name__ == "__main__":
    main()
