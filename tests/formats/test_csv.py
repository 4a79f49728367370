import csv
import dataclasses

import pytest

import conicsp as cs
from conicsp.formats.csv import write_csv
from tests.formats.samples import DATA


@pytest.mark.parametrize(
    ("name", "cell", "text"),
    [
        ("plain", "plain", "plain"),
        ("a;b", '"a;b"', "a;b"),
        ('a,"b"', '"a,""b"""', 'a,"b"'),
        ("a\t=1+1", r"a\t=1+1", r"a\t=1+1"),
        (" =1+1", "' =1+1", "' =1+1"),
        ("a;=1+1; @b", "\"a;'=1+1;' @b\"", "a;'=1+1;' @b"),
    ],
)
def test_a_name_is_one_cell_of_text(tmp_path, name, cell, text):
    result = cs.load(DATA / "bakery-result-v1.npz")
    write_csv(dataclasses.replace(result, variable_names=((name, "other"), None)), tmp_path / "out.csv")
    line = (tmp_path / "out.csv").read_text().splitlines()[1]
    assert line.startswith(f"0,0,{cell},")
    (row,) = csv.reader([line])
    assert (row[2], float(row[3]), float(row[4])) == (text, result.x[0], result.reduced_costs[0][0, 0])
    for separator in ";\t":
        assert not any(part.lstrip(' "').startswith(tuple("=+-@")) for part in line.split(separator))
