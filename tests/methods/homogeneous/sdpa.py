"""A reader for the sparse SDPA format: minimise c'x such that Σ x_i F_i - F_0 is PSD."""

import re

import numpy as np
from scipy import sparse

import conicsp as cs


def read_sdpa(path):
    lines = [re.sub(r"[{}(),]", " ", line).split() for line in path.read_text().splitlines()]
    lines = [words for words in lines if words and words[0][0] not in '"*']
    variables, blocks = int(lines[0][0]), int(lines[1][0])
    sizes = np.array(lines[2][:blocks], dtype=int)
    numbers = np.array([word for words in lines[3:] for word in words], dtype=float)
    c, entries = numbers[:variables], numbers[variables:].reshape(-1, 5)

    cones = [cs.PSD(size) if size > 0 else cs.Nonnegative(-size) for size in sizes]
    starts = np.cumsum([0, *(cone.rows for cone in cones)])
    matrix, block = entries[:, 0].astype(int), entries[:, 1].astype(int) - 1
    i, j = np.sort(entries[:, 2:4].astype(int) - 1).T
    row = starts[block] + np.where(sizes[block] > 0, j * (j + 1) // 2 + i, i)
    values = entries[:, 4] * np.where(i == j, 1, np.sqrt(2))
    F = sparse.csc_array((values, (row, matrix)), shape=(starts[-1], variables + 1))
    return cs.Problem([cs.Stage(c=c, W=-F[:, 1:], h=-F[:, :1].toarray().ravel(), cones=cones)])
