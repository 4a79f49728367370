import pytest

from experiments.__main__ import main

pytest.importorskip("cvxpy")
pytest.importorskip("matplotlib")


def test_table_1_has_the_papers_sizes_and_the_three_solves_agree(monkeypatch, tmp_path):
    monkeypatch.setattr("experiments.berkelaar_speed.QUICK_SIZES", (25,))
    monkeypatch.setattr("experiments.berkelaar_speed.REPEATS_BELOW", 0)
    assert main(["berkelaar", "--quick", "--only", "speed", "--output", str(tmp_path)]) == 0
    row = (tmp_path / "berkelaar-speed.md").read_text(encoding="utf-8").splitlines()[-1]
    assert row.startswith("| 25 | 80 × 210 |") and "–" not in row
    assert max(map(float, row.split("|")[7].split(","))) < 1e-6
    assert (tmp_path / "berkelaar-figure-1.png").exists()


@pytest.mark.parametrize(("guarantee", "code"), [(0.0, 0), (0.06, 1)])
def test_the_portfolio_report_has_dashes_for_a_failed_solve(guarantee, code, monkeypatch, tmp_path, capsys):
    variants = {title: {"base": {}} for title in "ABC"} | {"D": {"other": {"guarantee": guarantee}}}
    monkeypatch.setattr("experiments.berkelaar_portfolio._variants", lambda: variants)
    monkeypatch.setattr("experiments.berkelaar_portfolio.QUICK_COUNTS", (10,))
    assert main(["berkelaar", "--quick", "--only", "portfolio", "--output", str(tmp_path)]) == code
    text = capsys.readouterr().out
    assert "1311.41" in text and ("| D: other | – | – | – |" in text) == bool(code)
    assert len(list(tmp_path.glob("*.png"))) == 2
