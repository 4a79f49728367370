"""`read_mps` and `read_smps`, and finding the files that belong together."""

from pathlib import Path

from conicsp.formats.core import Core, read_core
from conicsp.formats.errors import FileError, FilePath, located
from conicsp.formats.model import Model
from conicsp.formats.periods import read_periods, single_period
from conicsp.formats.stoch import read_stoch
from conicsp.problem import Problem, ProblemError

ENDINGS = {"core": (".cor", ".core"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}


def read_mps(path: FilePath, *, sense: str | None = None) -> Problem:
    """A linear or quadratic program in MPS or QPS format, as a problem of one stage.

    `sense`, "min" or "max", overrides the file's. A bad file raises `ProblemError`, which names the line.
    """
    return mps_model(path, sense).problem()


def read_smps(
    core: FilePath,
    time: FilePath | None = None,
    stoch: FilePath | None = None,
    *,
    scenarios: int | None = None,
    seed: int = 0,
    sense: str | None = None,
) -> Problem:
    """A stochastic program in SMPS format. `time` and `stoch` default to the files beside `core`.

    `scenarios=N` samples instead of enumerating: two stages give a `Sampled` second stage, and more give a
    tree of at most N scenarios. `sense`, "min" or "max", overrides the file's. A bad file raises
    `ProblemError`, which names the file and the line.
    """
    return smps_model(core, time, stoch, sense).problem(scenarios, seed)


def mps_model(path: FilePath, sense: str | None) -> Model:
    core = _with_sense(read_core(path), sense)
    return Model(core, single_period(core), [], path)


def smps_model(path: FilePath, time: FilePath | None, stoch: FilePath | None, sense: str | None) -> Model:
    core = _with_sense(read_core(path), sense)
    time, stoch = time or _only_companion(path, "time"), stoch or _only_companion(path, "stoch")
    periods = read_periods(time, core)
    return Model(core, periods, read_stoch(stoch, core, periods), stoch)


def stem_and_ending(path: FilePath) -> tuple[str, str]:
    """The ending is in lower case, and is the one before any .gz."""
    name = Path(path)
    if name.suffix.lower() == ".gz":
        name = Path(name.stem)
    return name.stem, name.suffix.lower()


def companions(core: FilePath, kind: str) -> list[Path]:
    """The time or stoch files with the core's stem, in another case only if there is no other."""
    stem, _ = stem_and_ending(core)
    stems = {
        file: stem_and_ending(file)[0]
        for file in sorted(Path(core).parent.iterdir())
        if stem_and_ending(file)[1] in ENDINGS[kind]
    }
    exact = [file for file in stems if stems[file] == stem]
    return exact or [file for file in stems if stems[file].casefold() == stem.casefold()]


def _only_companion(core: FilePath, kind: str) -> Path:
    found = companions(core, kind)
    if len(found) == 1:
        return found[0]
    if found:
        cause = f"its {kind} file may be {' or '.join(file.name for file in found)}"
    else:
        cause = f"there is no {kind} file {stem_and_ending(core)[0]}{ENDINGS[kind][0]} beside it"
    raise FileError(located(core, f"{cause}; name one with --{kind} (in Python, {kind}=)"))


def _with_sense(core: Core, sense: str | None) -> Core:
    if sense not in (None, "min", "max"):
        raise ProblemError(f'sense must be "min" or "max", not {sense!r}')
    core.sense = sense or core.sense
    return core
