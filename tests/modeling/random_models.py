"""Random models, written once in the modelling layer and once, node by node, in CVXPY."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import conicsp as cs

OURS = SimpleNamespace(
    atoms=cs,
    multiply=lambda a, b: a * b,
    sum=lambda x, axis=None: x.sum(axis),
    trace=lambda x: x.trace(),
    diagonal=lambda x: x.diagonal(),
    reshape=lambda x, shape: x.reshape(shape),
)
THEIRS = SimpleNamespace(
    atoms=cp,
    multiply=cp.multiply,
    sum=cp.sum,
    trace=cp.trace,
    diagonal=lambda x: x[range(3), range(3)],  # CVXPY cannot stack the result of cp.diag
    reshape=lambda x, shape: cp.reshape(x, shape, order="C"),
)


def random_vector(lib, rng, path, depth):
    """An expression of length 3 in anything on the path. Equal generators give equal expressions."""
    own, other = path[rng.integers(len(path))], path[rng.integers(len(path))]
    if depth == 0:
        leaves = [own.x, own.x + other.v, own.S[1], lib.diagonal(own.S), own.M[0] - own.t, lib.sum(own.M, 0)]
        return leaves[rng.integers(len(leaves))]
    x, y = (random_vector(lib, rng, path, depth - 1) for _ in range(2))
    A, a = rng.uniform(-1, 1, (3, 3)), rng.uniform(-1, 1, 3)
    options = [
        lambda: A @ x - y,
        lambda: x @ A + a,
        lambda: sp.csr_array(np.triu(A)) @ x,
        lambda: own.A @ x + y,
        lambda: x @ (own.A @ other.A) / 2,
        lambda: lib.multiply(own.v, x) - lib.multiply(y, a),
        lambda: x / (2 + np.exp(own.v)) - other.v @ y,
        lambda: lib.atoms.hstack([x[::-1][:2], y[[2]]]),
        lambda: a[:2] @ lib.atoms.vstack([x, y]),
        lambda: lib.sum(own.A @ lib.atoms.vstack([x, y]).T, 1),
        lambda: lib.reshape((own.M @ other.A).T, 6)[1:4] - x,
        lambda: lib.trace(other.A @ own.S) - x,
    ]
    return options[rng.integers(len(options))]()


def stage_model(lib, seed, path):
    """The last node's constraints and cost.

    Each row has a variable of its own, and the cost is strictly convex, so the duals exist and are unique.
    """
    rng, node, atoms = np.random.default_rng([seed, len(path)]), path[-1], lib.atoms

    def vector():
        return random_vector(lib, rng, path, depth=rng.choice([1, 1, 2]))

    a, root = rng.uniform(-1, 1, 3), rng.uniform(-1, 1, (3, 3))
    square = atoms.vstack([vector(), node.x, a])
    free, first, second, earlier = node.free, vector(), vector(), path[-2:][0]
    constraints = [
        [first == free[:3], free[:3] + first == node.v, node.v == first + free[:3]][rng.integers(3)],
        [second <= free[3:6], node.v >= second + free[3:6], a <= second - free[3:6]][rng.integers(3)],
        2 * atoms.norm(vector() - a) + vector()[0] <= free[6],
        [square + node.Z >> 0, root + root.T << node.Z + square][rng.integers(2)],
    ]
    extras = [
        atoms.quad_form(node.x - a, root @ root.T),
        atoms.quad_form(2 * node.x[::-1] + a, node.A @ node.A.T),
        atoms.quad_form(vector(), earlier.A.T @ earlier.A),
        atoms.sum_squares(vector() - node.v) / 3,
        atoms.sum_squares(root @ node.x - a),
        atoms.norm(atoms.hstack([vector(), np.ones(1)])),
    ]
    cost = node.v @ vector() + sum(extras[k] for k in rng.choice(len(extras), 2, replace=False))
    cost += sum(atoms.sum_squares(getattr(node, name)) for name in SHAPES)
    return constraints, cost, vector()


SHAPES = {"t": (), "x": (3,), "M": (2, 3), "S": (3, 3), "free": (7,), "Z": (3, 3)}
BOUNDS = {"x": (-0.3, 0.2)}


def random_tree(seed):
    """For each stage, the nodes' parents, conditional probabilities and data."""
    rng, tree = np.random.default_rng(seed), []
    for t in range(1 + seed % 3):
        parents = len(tree[-1].parent) if t else 1
        parent = rng.permutation(np.append(np.arange(parents), rng.integers(parents, size=min(t, 1))))
        odds = rng.uniform(0.3, 1, len(parent))
        v, A = rng.uniform(-1, 1, (len(parent), 3)), rng.uniform(-1, 1, (len(parent), 3, 3))
        tree.append(SimpleNamespace(parent=parent, p=odds / np.bincount(parent, odds)[parent], v=v, A=A))
    return tree


def in_layer(seed, tree, sign):
    model, path, stages = cs.Model(), [], []
    for level in tree:
        stage = model.stage(parent=level.parent, probability=level.p) if path else model
        node = {name: stage.data(getattr(level, name)) if path else getattr(level, name)[0] for name in "vA"}
        for name, shape in SHAPES.items():
            lower, upper = BOUNDS.get(name, (None, None))
            node[name] = stage.variable(name, shape, lower=lower, upper=upper, symmetric=name in "SZ")
        path.append(SimpleNamespace(**node))
        stages.append(stage_model(OURS, seed, path))
        stage.subject_to(stages[-1][0])
    (model.minimize if sign > 0 else model.maximize)(sign * sum(cost for _, cost, _ in stages))
    return model, path, stages


def in_cvxpy(seed, tree, sign):
    """The extensive form, and for each node its probability, bounds and `stage_model`."""
    stages, constraints, total = [], [], 0
    for level in tree:
        nodes = []
        for k, parent in enumerate(level.parent):
            above = stages[-1][parent] if stages else SimpleNamespace(path=[], reach=1)
            variables = {name: cp.Variable(shape, symmetric=name in "SZ") for name, shape in SHAPES.items()}
            path = [*above.path, SimpleNamespace(v=level.v[k], A=level.A[k], **variables)]
            node = SimpleNamespace(path=path, reach=above.reach * level.p[k])
            node.constraints, node.cost, node.probe = stage_model(THEIRS, seed, path)
            node.bounds = [variables["x"] >= BOUNDS["x"][0], variables["x"] <= BOUNDS["x"][1]]
            constraints += node.constraints + node.bounds
            total += node.reach * node.cost
            nodes.append(node)
        stages.append(nodes)
    return cp.Problem(cp.Minimize(total) if sign > 0 else cp.Maximize(-total), constraints), stages
