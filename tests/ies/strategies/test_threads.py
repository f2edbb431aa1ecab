"""A search keeps torch's threads out of the objective's way, and leaves their count alone."""

import threading

import numpy as np
import pytest
import torch
from tqdm import TMonitor, tqdm

from discrete_lattice import DG
from ies.strategies._draws import draw_steps, one_thread

pytestmark = pytest.mark.skipif(not torch.backends.openmp.is_available(), reason="needs OpenMP")


@pytest.fixture(autouse=True)
def _two_threads(monkeypatch):
    monitor = TMonitor(tqdm, 10)  # as any call of minimize leaves running
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.current_thread(), monitor])
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)
    monitor.exit()


def test_steps_are_drawn_on_one_thread_and_the_count_survives_an_error():
    class Failing(DG):
        def sample(self, *args):
            raise RuntimeError(f"on {torch.get_num_threads()}")

    with pytest.raises(RuntimeError, match="on 1"):
        draw_steps(Failing, np.ones(3), (), torch.Generator())
    assert torch.get_num_threads() == 2


def test_the_count_is_not_touched_beside_other_threads(monkeypatch):
    threads = [threading.current_thread(), threading.Thread()]
    monkeypatch.setattr(threading, "enumerate", lambda: threads)
    with one_thread():
        assert torch.get_num_threads() == 2
