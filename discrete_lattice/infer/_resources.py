"""What a run borrows from its process: random generators and memory."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch


@contextlib.contextmanager
def isolated(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's generators from ours and restore them afterwards, and let NumPy meet NaN."""
    devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    with torch.random.fork_rng(devices), np.errstate(all="ignore"), torch.inference_mode(False):
        seed = int(rng.integers(2**63))
        torch.default_generator.manual_seed(seed)
        if devices:
            torch.cuda.manual_seed_all(seed)
        yield


def new_generator(seed: int | None) -> np.random.Generator:
    """Without a seed, one is drawn from torch's generator, so ``pyro.set_rng_seed`` fixes a run."""
    return np.random.default_rng(int(torch.randint(2**62, ())) if seed is None else seed)


def available_memory() -> float:
    """In bytes, within a container's limit. Infinite where the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
