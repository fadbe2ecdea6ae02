"""The optimizing designs and large networks in the library, and a short command, alone or beside another checkout.

python benchmarks/optimizers.py [--against FOLDER] [--rounds 3] [--cache FOLDER] [CASE ...]
"""

import argparse
import ctypes
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import cfbeam

IMPAIRED = {"csi": cfbeam.CSI("pilots", coherence=200), "phase_error_deg": 5}
TEXTBOOK = {"rf": "digital", "clusters": "dcc", "power": "fractional", "precoder": "p_mmse"}
STREET = {"network": "L16K12M32", "channel": "umi", "blocks": 20}
STANDARD = {"network": "L100K40M4", "channel": "rayleigh", "blocks": 100}


def square(network: str, side_m: float) -> dict[str, Any]:
    """Drops of `rayleigh`."""
    return {"network": network, "channel": "rayleigh", "area_m": side_m, "blocks": 20}


CASES: dict[str, tuple[dict[str, Any], int, dict[str, Any]]] = {
    "cooperative": (STREET, 12, {"method": "cooperative", **IMPAIRED}),
    "wmmse": (STREET, 6, {"method": "wmmse", **IMPAIRED}),
    "efficient": (STREET, 24, {"method": "efficient", **IMPAIRED}),
    "efficient_4_users": (square("L8K4M32", 200), 24, {"method": "efficient", **IMPAIRED}),
    "efficient_40_users": (square("L8K40M32", 200), 2, {"method": "efficient", **IMPAIRED}),
    "efficient_64_aps": (square("L64K32M32", 400), 2, {"method": "efficient", **IMPAIRED}),
    "digital_local": (square("L64K32M32", 400), 4, {"method": "digital_local", **IMPAIRED}),
    "digital_central": (square("L64K32M32", 400), 4, {"method": "digital_central", **IMPAIRED}),
    "p_mmse_perfect": (STANDARD, 4, {**TEXTBOOK, "csi": cfbeam.CSI("perfect", 20, 10)}),
    "p_mmse_pilots": (STANDARD, 4, {**TEXTBOOK, "csi": cfbeam.CSI("pilots", 20, 10, 200)}),
}
"""The drops, how many are solved together, and the method."""

SHORT_COMMAND = ["-m", "cfbeam", "network=L7K5M11", "realizations=10"]


def resident_mb(name: str) -> float:
    """A line of Linux's account of this process."""
    return (
        next(int(line.split()[1]) for line in Path("/proc/self/status").read_text().splitlines() if name in line) / 1e3
    )


def measure(case: str, cache: str) -> list[float]:
    """The seconds for a drop among others, those for a call on the first alone, and the MB that this call adds."""
    warnings.simplefilter("ignore")
    drawn, count, options = CASES[case]
    model = {key: value for key, value in drawn.items() if key not in ("network", "channel")}
    model |= {"cache": cache} if drawn["channel"] == "umi" else {}
    drops = cfbeam.draw_channels(drawn["network"], count, drawn["channel"], **model)

    def seconds(some: cfbeam.Channels) -> float:
        began = time.perf_counter()
        cfbeam.solve(some, keep_blocks=False, **options)
        return (time.perf_counter() - began) / len(some)

    seconds(cfbeam.draw_channels("L2K16M16", 1, "rayleigh", blocks=4))  # It loads the kernels.
    ctypes.CDLL(None).malloc_trim(0)  # Memory that drawing has freed would hide what is needed.
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    before, first = resident_mb("VmRSS"), seconds(drops[:1])
    added = resident_mb("VmHWM") - before
    alone = first if first > 5 else seconds(drops[:1])
    return [seconds(drops), alone, added]


def in_checkout(checkout: Path, *arguments: str) -> tuple[float, str]:
    """The seconds and the output of a Python process that imports cfbeam from there, with its bytecode kept."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True
        )
        return time.perf_counter() - began, done.stdout.decode()


def figures(case: str, checkout: Path, cache: Path) -> list[float]:
    """Those of `measure`; or for the `command`, its seconds beyond those of importing torch."""
    if case == "command":
        in_checkout(checkout, *SHORT_COMMAND)
        gaps = [
            in_checkout(checkout, *SHORT_COMMAND)[0] - in_checkout(checkout, "-c", "import torch")[0] for _ in range(3)
        ]
        return [statistics.median(gaps)]
    drops = (cache / checkout.resolve().name).resolve()
    return json.loads(in_checkout(checkout, str(Path(__file__).resolve()), "--measure", case, f"--cache={drops}")[1])


def main() -> None:
    """Print the medians. The two sides take turns, so a slow spell hits both alike."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, such as an earlier release")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cache", type=Path, default=Path("outputs/drops"), help="where the drops of umi are kept")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)} and command")
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure, str(arguments.cache))))
        return
    sides = [Path(__file__).parents[1], *filter(None, [arguments.against])]
    print(
        "case: seconds a drop | seconds for one drop alone | MB for it"
        + "; the other side's in brackets" * len(sides[1:])
    )
    for case in arguments.cases or [*CASES, "command"]:
        rounds = [[figures(case, side, arguments.cache) for side in sides] for _ in range(arguments.rounds)]
        medians = [[statistics.median(one) for one in zip(*side, strict=True)] for side in zip(*rounds, strict=True)]
        cells = [
            f"{ours:.3g}" + "".join(f" ({other:.3g}, {other / max(ours, 1e-3):.2f} times)" for other in others)
            for ours, *others in zip(*medians, strict=True)
        ]
        print(f"{case}: {' | '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
