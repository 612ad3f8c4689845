"""How many cores this process may use."""

import os

import psutil


def local_cores() -> int:
    process = psutil.Process()
    return (
        len(process.cpu_affinity() or [0])
        if hasattr(process, "cpu_affinity")
        else os.cpu_count() or 1
    )
