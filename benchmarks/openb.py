"""Alibaba's production trace (Weng et al., USENIX ATC 2023) as a market.

Pods with the same cores, memory, GPU count, GPU fraction and GPU type form one service. One pod is
one unit, the number of pods is the cap, and every budget is 1. A service that names GPU types is
eligible only on nodes of those types, and every service only on nodes that fit one of its pods.
"""

import csv
from collections import Counter
from pathlib import Path

import numpy as np

from fogmarket import Market

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "openb"
_SHAPE = ("cpu_milli", "memory_mib", "num_gpu", "gpu_milli", "gpu_spec")


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def openb_market(folder: Path, every: int = 1) -> Market:
    """In cores, GiB and GPUs. The cluster nearly holds all pods; `every` thins out its nodes."""
    nodes = read_rows(folder / "openb_node_list_all_node.csv")[::every]
    pods = read_rows(folder / "openb_pod_list_default.csv")
    shapes = Counter(tuple(pod[field] for field in _SHAPE) for pod in pods)
    capacity = np.array([[n["cpu_milli"], n["memory_mib"], n["gpu"]] for n in nodes], dtype=float)
    demand = np.array(
        [[cpu, mib, int(gpus) * int(part) / 1000] for cpu, mib, gpus, part, _ in shapes],
        dtype=float,
    )
    eligible = (demand[:, None, :] <= capacity).all(axis=2)
    for row, (*_, types) in enumerate(shapes):
        if types:
            eligible[row] &= np.isin([node["model"] for node in nodes], types.split("|"))
    scale = [1000, 1024, 1]
    return Market(
        capacity / scale, demand / scale, np.ones(len(shapes)), list(shapes.values()), eligible
    )
