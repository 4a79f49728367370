import pytest
from matplotlib.figure import Figure

import conicsp as cs
from tests.formats.samples import BAKERY, RANGED


@pytest.mark.parametrize(("method", "curve"), [("primal", "δ"), ("homogeneous", "gap")])
def test_convergence_shows_the_methods_curves_and_the_scenarios(method, curve):
    result = cs.solve(cs.read_smps(BAKERY), method=method)
    ax = cs.plot_convergence(result, Figure().add_subplot())
    assert {curve, "μ", "scenarios"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert ax.figure.axes[1].lines[0].get_ydata()[-1] == 18


def test_costs_show_all_the_probability_and_the_tail():
    problem = cs.read_smps(BAKERY)
    result = cs.solve(problem)
    ax = cs.plot_costs(problem, result, 0.9, Figure().add_subplot())
    mean, var, cvar = (line.get_xdata()[0] for line in ax.lines)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
    assert cvar < var < mean == pytest.approx(result.objective)
    with pytest.raises(ValueError, match="shapes"):
        cs.plot_costs(cs.read_mps(RANGED), result)


@pytest.mark.parametrize("size", [(6, 5), (6, 3), (12, 9)])
def test_a_legend_hides_nothing_and_is_in_the_picture(size):
    problem = cs.read_smps(BAKERY)
    result = cs.solve(problem)
    convergence, costs = (Figure(size, layout="constrained").add_subplot() for _ in range(2))
    for ax in cs.plot_convergence(result, convergence), cs.plot_costs(problem, result, ax=costs):
        ax.figure.draw_without_rendering()
        legend = ax.get_legend().get_window_extent()
        assert not legend.overlaps(ax.bbox) and not legend.overlaps(ax.xaxis.label.get_window_extent())
        assert ax.figure.bbox.count_contains(legend.corners()) == 4
