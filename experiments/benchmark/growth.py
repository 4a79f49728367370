"""Time against the number of scenarios."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from experiments.benchmark import tables
from experiments.benchmark.isolation import isolated
from experiments.benchmark.peers import fastest, time_peers
from experiments.benchmark.timing import Build, Finish, all_optimal, time_solve

_CLARABEL_SECONDS = 8.0


@dataclass(frozen=True)
class Growth:
    title: str
    build: Build
    sizes: Sequence[int]

    def run(self, arguments: Namespace) -> bool:
        ours: dict[int, Finish] = {}
        theirs: dict[int, Finish] = {}
        rate = 0.0  # Clarabel's seconds for each scenario, which only rise
        own = "scenarios", "status", "seconds", "peak MB"
        tables.print_headings(*own, "peer", "its status", "seconds", "peak MB", "error", "ratio")
        for size in self.sizes:
            ours[size] = run = time_solve(self.build, size)
            cells = [""] * 6
            if rate * size < _CLARABEL_SECONDS:
                peers = time_peers(partial(self.build, size), run.objective, clarabel_limit=_CLARABEL_SECONDS)
                theirs[size] = peer = fastest(peers, "Clarabel")
                rate = peer.seconds / size if peer.is_solved else _CLARABEL_SECONDS / size
                cells = [
                    peer.solver,
                    *_cells(peer),
                    tables.error(peer, run.objective),
                    tables.ratio(peer, run),
                ]
            tables.print_row(f"{size:,}", *_cells(run), *cells)
        print(flush=True)
        if arguments.plot:
            # Apart, so that Matplotlib is not in the memory of later races.
            lines = {"Clarabel, extensive form": theirs, "conicsp": ours}
            isolated(partial(self._draw, lines, arguments.plot)).returned()
            print(f"![Time against the number of scenarios]({arguments.plot})\n")
        return all_optimal(ours.values())

    def _draw(self, lines: Mapping[str, Mapping[int, Finish]], path: Path) -> Path:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4.2), layout="constrained")
        axes = figure.subplots()
        for (label, finishes), colour in zip(lines.items(), ("#d55e00", "#0072b2"), strict=True):
            solved = {size: finish.seconds for size, finish in finishes.items() if finish.is_solved}
            axes.loglog(list(solved), list(solved.values()), "o-", color=colour, label=label)
        axes.set(title=self.title, xlabel="scenarios", ylabel="seconds")
        axes.set_xticks(self.sizes, [f"{size:,}" for size in self.sizes])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, format="png", dpi=150)
        return path


def _cells(finish: Finish) -> tuple[str, str, str]:
    return finish.status, tables.seconds(finish), f"{finish.megabytes:.0f}"
