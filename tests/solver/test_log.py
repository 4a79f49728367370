import io
import itertools
from types import SimpleNamespace

import pytest

import conicsp as cs
from conicsp.problem import drawn
from conicsp.solver import log
from conicsp.solver.summary import describe_stages
from tests.methods.primal.examples import mixed, newsboy


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    """Every look at the log's clock takes `clock.tick` seconds."""
    clock, looks = SimpleNamespace(tick=1.0), itertools.count()
    monkeypatch.setattr(log, "time", SimpleNamespace(perf_counter=lambda: clock.tick * next(looks)))
    monkeypatch.setenv("TERM", "xterm")
    return clock


def test_the_log_has_the_size_then_a_fixed_width_line_for_each_iteration_then_the_result(capsys):
    result = cs.solve(mixed(12, sense="max"), method="primal", verbose=True)
    text = capsys.readouterr().out
    lines = text.splitlines()
    assert lines[0] == "conicsp: maximise"
    assert [line.split() for line in lines[2:4]] == [list("0130040"), ["1", "12", *"41233"]]
    heading, *rows = lines[5 : 6 + result.iterations]
    assert {len(row) for row in rows} == {len(heading)}
    for row, record in zip(rows, result.history, strict=True):
        cells = dict(zip(heading.split(), map(float, row.split()), strict=True))
        assert (cells["iter"], cells["scenarios"]) == (record.iteration, 12)
        assert cells["objective"] == pytest.approx(record.objective, rel=1e-9)
        assert cells["mu"] == pytest.approx(record.mu, rel=0.05)
    assert text.endswith(f"\n\n{result}\n") and "\x1b" not in text


def test_the_log_shows_the_iteration_that_a_callback_stops(capsys):
    cs.solve(newsboy(), method="primal", verbose=True, callback=lambda record: record.iteration == 2)
    text = capsys.readouterr().out
    assert "\n   2 " in text and "\n   3 " not in text and "interrupted" in text


def test_ranges_cover_varying_values_and_skip_zeros_and_infinities():
    assert describe_stages(drawn(newsboy((3000, 0.02))))[-1] == (
        "ranges: matrix [1e+00, 1e+00], costs [1e+00, 5e+00], right-hand sides [2e-02, 3e+03], bounds none"
    )


def test_ranges_find_one_outlier_among_many_scenarios():
    demand = [50] * 5000
    demand[1234] = 1e9
    assert "right-hand sides [5e+01, 1e+09]" in describe_stages(drawn(newsboy(demand, None)))[-1]


def test_a_stream_without_greek_letters_does_not_lose_the_result():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    log.Log(stream).say("no step lowers η")
    assert stream.buffer.getvalue().startswith(b"no step lowers ")


def shown_by_a_pass(stream):
    watcher = log.Log(stream)
    for done in range(4):
        watcher.progress(done, 4)
    watcher.say("next line")
    return stream.getvalue()


def test_a_long_pass_has_a_bar_on_a_terminal(clock):
    text = shown_by_a_pass(Terminal())
    assert "scenarios" in text and "75%" in text
    assert text.endswith("next line\n")
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l"), "the cursor stays hidden"


def test_a_file_and_a_short_pass_have_no_bar(clock):
    assert shown_by_a_pass(io.StringIO()) == "next line\n"
    clock.tick = 1e-3
    assert shown_by_a_pass(Terminal()) == "next line\n"


def test_a_failing_solve_takes_its_bar_away(clock, monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := Terminal())
    with pytest.raises(ZeroDivisionError):
        cs.solve(newsboy(), method="primal", verbose=True, callback=lambda record: 1 / 0)
    assert terminal.getvalue().count("\x1b[?25h") == terminal.getvalue().count("\x1b[?25l") > 0
