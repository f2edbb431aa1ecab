import math, os, json
from typing import Any

import numpy as np
import torch
from scipy.linalg import lapack, blas

from discrete_lattice import AutoregressiveLattice, DoubleGeometric

from .._lll import reduce
from ._base import Key, Strategy, positive, whole, MAX_STEP

T = dict(cmu=1.0, cd=1.0, row=1, fl=0.72, gm=1.3, hot=0.7, hold=1.0, grow=1.5, stall=1.0, lam=1.0, every=4, ds=1.0, clip=1.0, beta=1, c1=1.0, first=0.0, hotlam=1.0, el=0, fails=2)

class Lattice(Strategy):
    def __init__(self, x0, *, population=None, **shared):
        super().__init__(x0, **shared)
        n = self._n
        self._base = int((4 + int(3 * math.log(n)))*T["lam"])
        self._size = self._base
        self.log=[]
        self._restart(self._start)

    def _restart(self, x):
        n = self._n
        self._origin = x
        self._basis, self._inverse = np.eye(n), np.eye(n)
        self._mean = np.zeros(n)
        self._tril = np.diag(self._first_step * 1.25)
        self._ps, self._pc = np.zeros(n), np.zeros(n)
        self._best, self._bestx = (math.inf, math.inf), x
        self._cycle_best = self._best
        self._idle = self._hold = self._reheats = self._fails = 0
        self._saved = None
        self._cold = False
        self._improved = False
        self._weights(self._size)
        self._floor()

    def _weights(self, m):
        n = self._n; self._m = m
        w = math.log((m + 1) / 2) - np.log(np.arange(1, m + 1))
        pos, neg = w[w > 0], w[w <= 0]
        self.mu = len(pos); me = self.me = pos.sum() ** 2 / (pos ** 2).sum()
        mn = neg.sum() ** 2 / (neg ** 2).sum()
        mp = me + 1 / me - 2 + m / (2 * (m + 5))
        def rates(dof, f):
            c1 = 1 / (2 * (dof / n + 1) * (n + 1) ** 0.75 + me / 2)
            return c1, min(f * mp * c1, 1 - c1)
        self.c1, self.cmu = rates(n * (n + 1) / 2, T["cmu"])
        self.cc = math.sqrt(me * self.c1) / 2
        self.c1 *= T["c1"]
        self.cd = rates(n, T["cd"])[1]
        self.w = np.concatenate([pos / pos.sum(), neg / -neg.sum() * min(1 + self.c1 / self.cmu, 1 + 2 * mn / (me + 2))])
        self.cs = (me + 2) / (n + me + 5)
        self.ds = (1 + self.cs + 2 * max(0, math.sqrt((me - 1) / (n + 1)) - 1))*T["ds"]
        self.chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    def _steps(self):
        return self._tril.diagonal()

    def _floor(self):
        n = self._n
        d = self._tril.diagonal()
        least, gm = min(.4, math.sqrt(T["fl"] / n)), min(.5, math.sqrt(T["gm"] / n))
        g = math.exp(np.log(d).mean())
        lo = d.min()
        if self._hold:
            f = max(1, min(T["hot"] / lo, 1.2))
            self._tril = self._tril * f
            self._hold -= 1
        else:
            if not self._cold and lo < T["hot"] * .6:
                self._cold = True
                self._saved = self._tril.copy(), self._basis.copy(), self._inverse.copy()
            self._atfloor = g < 1.5 * gm
            f = np.maximum(d * max(1, gm / g), least) / d
            self._tril = self._tril * f

    def _sample(self):
        d = self._tril.diagonal()
        scale = 0.5 / np.arcsinh(math.sqrt(.5) / d)
        law = AutoregressiveLattice(torch.from_numpy(self._mean), torch.from_numpy(self._tril * (scale / d)), validate_args=False)
        u = law.sample((self._m,), self._generator).numpy()
        x = self._origin + (u @ self._basis.T).astype(np.int64)
        return x.clip(self._low, self._high)

    def _update(self, x, keys):
        n, m, L = self._n, self._m, self._tril
        order = sorted(range(m), key=keys.__getitem__)
        w = self.w
        if len(set(keys)) < m:
            g = np.cumsum([0] + [keys[a] != keys[b] for a, b in zip(order, order[1:])])
            cnt = np.bincount(g)
            wm = (np.bincount(g, w.clip(min=0)) / cnt)[g]
            w = (np.bincount(g, w) / cnt)[g]
        else:
            wm = w.clip(min=0)
        y = (x[order] - self._origin) @ self._inverse.T - self._mean
        z = lapack.dtrtrs(L, y.T, lower=1)[0].T
        norm2 = (z * z).sum(1) + 1e-12
        cap = T["clip"] * (math.sqrt(n) + 2 * n / (n + 2)) ** 2
        shrink = np.sqrt(np.minimum(1, cap / norm2))
        ym = (wm * shrink) @ y if T.get("cm", 0) else wm @ y
        self._mean = self._mean + ym
        zm = (wm * shrink) @ z
        self._ps = (1 - self.cs) * self._ps + math.sqrt(self.cs * (2 - self.cs) * self.me) * zm
        pn = math.sqrt(self._ps @ self._ps)
        hs = pn * pn < (2 + 4 / (n + 1)) * n
        self._pc = (1 - self.cc) * self._pc + hs * math.sqrt(self.cc * (2 - self.cc) * self.me) * zm
        wz = w * np.where(w > 0, shrink ** 2, n / np.maximum(norm2, n*T.get("nn",.5)))
        G = (z.T * wz) @ z
        G.flat[:: n + 1] -= w.sum()
        Z = self.cmu * G + self.c1 * np.outer(self._pc, self._pc)
        Z.flat[:: n + 1] += 1 - self.c1
        A, info = lapack.dpotrf(Z, lower=1)
        while info:
            Z = (Z + np.eye(n)) / 2
            A, info = lapack.dpotrf(Z, lower=1)
        sig = math.exp(min(1, self.cs / self.ds * (pn / self.chi - 1)))
        e = G.diagonal()
        if T["row"] == 0:
            L = (L @ A) * (np.exp(self.cd / 2 * (e-e.mean()*T.get("tr",0))) * sig)
        else:
            # natural gradient of row scaling
            Li = lapack.dtrtri(L, lower=1)[0]
            gr = ((L @ G) * Li.T).sum(1)
            F = ((L * L).sum(1) * (Li * Li).sum(0) + 1) / 2
            if T["beta"]==2: F = F.max()
            if T["beta"]==3: F = F**2
            L = (L @ A) * (np.exp(self.cd / 2 * (gr-gr.mean()*T.get("tr",0)) / F) * sig)[:, None]
        self._tril = L
        k = keys[order[0]]
        if k < self._best:
            self._best, self._bestx = k, x[order[0]]
            self._improved = True
        if k < self._cycle_best or self._hold:
            self._cycle_best, self._idle = k, 0
        else:
            self._idle += 1
        if self._generation % T["every"] == 0 and (r := reduce(L)):
            new, F, B = r
            self._ps, self._pc = lapack.dtrtrs(new, F @ (L @ np.stack([self._ps, self._pc], 1)), lower=1)[0].T
            self._tril, self._mean = new, F @ self._mean
            self._basis, self._inverse = self._basis @ B, F @ self._inverse
        was = self._hold
        self._floor()
        if was == 1:
            self._weights(self._size)
        if not self._hold and self._cold and self._idle > T["stall"] * (15 + n) * self._base / self._m * (1 if self._atfloor else 3):
            self.log.append((self._generation, self._cycle_best[1]))
            self._fails = 0 if self._improved else self._fails + 1
            self._improved = False
            if self._fails >= T["fails"]+ T.get("ff",100):
                self._size *= 2
                return self._restart(self._start)
            self._tril, self._basis, self._inverse = self._saved
            self._origin, self._mean = self._bestx, np.zeros(n)
            self._ps, self._pc = np.zeros(n), np.zeros(n)
            self._weights(int(self._size * T["hotlam"]))
            self._hold = max(2,int(T["hold"] * n * n / 4 * T["grow"] ** self._reheats * self._base / self._m))
            self._reheats += 1
            self._cold, self._idle, self._cycle_best = False, 0, (math.inf, math.inf)
