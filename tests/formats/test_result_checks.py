import json

import numpy as np
import pytest

import conicsp as cs
from tests.formats.samples import BAKERY, DATA


def damaged(path, member, change):
    """A saved result in which one array, or else one field of the header, is changed."""
    arrays = dict(np.load(DATA / "bakery-result-v1.npz"))
    header = json.loads(arrays.pop("header").tobytes())
    if f"result.{member}" in arrays:
        arrays[f"result.{member}"] = change(arrays[f"result.{member}"])
    elif isinstance(value := change(header["value"].get(member)), np.ndarray):
        arrays["added"], header["value"][member] = value, {"type": "array", "name": "added"}
    else:
        header["value"][member] = value
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return path


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("y.0", lambda _: np.array(1.0)),
        ("y.0", lambda y: y.astype(str)),
        ("y.0", lambda y: y.astype(complex)),
        ("y.0", lambda y: y[:, :1]),
        ("y.0", lambda y: np.vstack([y, y])),
        ("y.1", lambda y: y[:0]),
        ("y", lambda _: []),
        ("y", lambda y: y[0]),
        ("duals.1", lambda z: z[1:]),
        ("duals", lambda z: z[:1]),
        ("reduced_costs.1", lambda r: r[:, 1:]),
        ("status", lambda _: "optimal"),
        ("message", lambda _: None),
        ("objective", lambda _: "1"),
        ("objective", lambda _: True),
        ("iterations", lambda _: 1.5),
        ("iterations", lambda _: -1),
        ("residuals", lambda r: r | {"gap": [1]}),
        ("history", lambda h: [*h, 3]),
        ("history", lambda h: [h[0] | {"seconds": "long"}]),
        ("preprocessing", lambda _: 3),
        ("variable_names", lambda names: names[:1]),
        ("variable_names", lambda names: [["one"], names[1]]),
        ("variable_names", lambda names: [[1, 2], names[1]]),
        ("scenarios", lambda _: np.arange(3)),
        ("scenarios", lambda _: np.arange(18) + 1),
        ("helpers", lambda _: np.array([2])),
        ("helpers", lambda _: np.array([-1])),
        ("helpers", lambda _: np.array([1, 1])),
        ("helpers", lambda _: np.array([1.0])),
        ("linking_duals", lambda _: np.zeros((1, 1))),
        ("partial", lambda _: "no"),
    ],
)
def test_a_damaged_result_is_refused_by_its_member(tmp_path, member, change):
    with pytest.raises(cs.ProblemError, match=rf"bad.npz.*damaged.*result\.{member}"):
        cs.load(damaged(tmp_path / "bad.npz", member, change))


@pytest.mark.parametrize(
    ("status", "solve"),
    [
        ("infeasible", lambda: cs.solve(cs.Problem([cs.Stage([1], [[1]], [-1], [cs.Zero(1)], lower=0)]))),
        ("unbounded", lambda: cs.solve(cs.Problem([cs.Stage([1], upper=0)]))),
        ("time_limit", lambda: cs.solve(cs.read_smps(BAKERY), time_limit=0)),
        ("optimal", lambda: cs.solve(cs.read_smps(BAKERY), method="lshaped")),
        ("optimal", lambda: cs.solve(cs.read_smps(BAKERY, scenarios=200), adaptive=True)),
    ],
)
def test_every_kind_of_result_loads(tmp_path, status, solve):
    cs.save(solve(), tmp_path / "result.npz")
    assert cs.load(tmp_path / "result.npz").status == status
