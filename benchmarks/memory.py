"""The command's peak memory and time, on Linux: `python benchmarks/memory.py`. It writes a 3 GB file for a while."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from cfbeam.reports.numbers import duration
from cfbeam.runs.terminal import print_table

ONCE = "algo.inits=1 algo.iters=1"
FILE = "channel=file algo=disjoint_linear_dl channel.path"
CASES = [
    "+network=L30K25M64 realizations=300",
    "+network=L25K20M32 algo=linear_iis_rate algo.iters=1 realizations=40",
    f"+network=L25K20M32 {ONCE} realizations=750",
    f"+network=L25K20M32 {ONCE} realizations=7500",
    "+network=L25K20M32 algo=refine precoder=cooperative realizations=400",
    "+network=L25K20M32 algo=refine precoder=cooperative csi=pilots phase_error_deg=5",
    "+network=L25K20M32 subcarriers=64 realizations=20",
    "+network=L25K20M32 subcarriers=64 realizations=4 algo=refine precoder=cooperative csi=pilots phase_error_deg=5",
    "+network=L25K20M32 channel.paths=200 realizations=200",
    "+network=L200K80M32 algo=refine precoder=mmse rf=naive rf.chains=5 algo.bcc=none realizations=20",
    "+network=L200K80M32 algo=refine precoder=mmse rf=naive rf.chains=5 algo.bcc=none realizations=100",
    "+network=L100K40M64 method=cooperative rf=pooled rf.chains=4 csi=pilots phase_error_deg=5 realizations=30",
    "+network=L100K12M1024 method=digital_central realizations=20",
    "+network=L36K40M32 channel=umi method=user_centric",
    "+network=L3K2M8 realizations=100000",
    "+network=L3K2M8 realizations=1000000",
    "+network=L3K2M8 algo=exhaustive realizations=1000",
    f"{FILE}=large.npy",
    f"{FILE}=large.h5",
    f"{FILE}=large.pt",
]

# In a process of its own: a child's peak counts the memory of its parent.
WRITE_CHANNELS = """
import sys, h5py, numpy as np, torch, cfbeam
shape, block = (12000, 25, 20, 32), cfbeam.draw_channels("L25K20M32", 500).h.numpy()
if sys.argv[1].endswith(".npy"):
    h = np.lib.format.open_memmap(sys.argv[1], "w+", complex, shape)
elif sys.argv[1].endswith(".pt"):
    h = np.empty(shape, complex)
else:
    h = h5py.File(sys.argv[1], "w").create_dataset("h", shape, complex)
for first in range(0, shape[0], len(block)):
    h[first : first + len(block)] = block
if sys.argv[1].endswith(".pt"):
    torch.save(torch.from_numpy(h), sys.argv[1])
"""


def measure(settings: str) -> list[str]:
    """Run the command, and return its peak resident memory and its times."""
    with tempfile.TemporaryDirectory() as folder:
        if settings.startswith(FILE):
            subprocess.run([sys.executable, "-c", WRITE_CHANNELS, settings.rpartition("=")[2]], cwd=folder, check=True)
        command = [sys.executable, "-m", "cfbeam", *settings.split(), "hydra.run.dir=run"]
        child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"{settings} failed")
        seconds = json.loads(Path(folder, "run", "summary.json").read_text())["seconds"]
    return [f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB", duration(seconds["total"]), duration(seconds["search"])]


if __name__ == "__main__":
    print_table(
        [
            ["settings", "peak", "time", "of which the search"],
            *([case, *measure(case)] for case in sys.argv[1:] or CASES),
        ]
    )
