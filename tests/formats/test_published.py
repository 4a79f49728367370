import pytest

import conicsp as cs
from conicsp.problem import drawn
from experiments.__main__ import main
from experiments.published import instances

pytestmark = pytest.mark.filterwarnings("ignore:.*probabilities")


def test_every_published_file_is_read(data_folder):
    scenarios = {instance.name: drawn(instance.read())[-1].nodes for instance in instances(data_folder)}
    expected = {"assets-large": 37500, "wati-10-64": 64, "pltexpa-4-6": 216, "lsw-storm": 1000, "nb": 1}
    assert expected.items() <= scenarios.items()


def test_the_small_ones_reach_their_optima(data_folder, capsys):
    names = ["lands-blocks", "lands3stage", "airlift", "dakota", "assets-small", "HS"]
    assert main(["collections", *names, "--data", str(data_folder), "--no-peers"]) == 0
    assert "11 of 11 solved" in capsys.readouterr().out


def test_storm_is_counted_and_refused(data_folder):
    with pytest.raises(cs.ProblemError, match=r"6\.0e\+81 scenarios.*--scenarios"):
        cs.read_smps(data_folder / "smps/lsw-storm/storm.cor")
