"""Files as people save them, and as accidents leave them."""

import gzip
import random
import re
import textwrap

import pytest

import conicsp as cs
from conicsp.problem import drawn
from tests.formats.samples import BAKERY, BAKERY_FILES, RANGED, STOCK_SCENARIOS, assert_same_problem, stock

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"* Bäckerei – café\n{text}".encode("cp1252"),
    "DOS": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "lower case": lambda text: text.lower().encode(),
    "empty lines": lambda text: text.replace("\n", "  \n\n").encode(),
    "indented": lambda text: textwrap.indent(text, "  ").encode(),
    "not indented": lambda text: re.sub("(?m)^ +", "", text).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
WORDS = ["", "*", "$", "0", "-1", "1e400", "1e30", "1,5", "RHS", "ROOT", "BL", "SC", "UP", "FX", "N", "\x00"]


@pytest.mark.parametrize("way", SAVED)
def test_each_file_may_be_saved_another_way(tmp_path, way):
    for changed in BAKERY_FILES:
        path = tmp_path / changed.name
        path.write_bytes(SAVED[way](changed.read_text()))
        files = [path if file == changed else file for file in BAKERY_FILES]
        assert_same_problem(cs.read_smps(*files), cs.read_smps(BAKERY))


@pytest.mark.parametrize("names", [("m.core", "m.time", "m.stoch"), ("M.COR", "m.TIM", "M.STO.gz")])
def test_other_endings(tmp_path, names):
    for name, file in zip(names, BAKERY_FILES, strict=True):
        (tmp_path / name).write_bytes(file.read_bytes())
    assert_same_problem(cs.read_smps(tmp_path / names[0]), cs.read_smps(BAKERY))


def mutated(text, rng):
    lines = text.splitlines(keepends=True)
    line, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(6):
        case 0:
            del lines[line]
        case 1:
            lines.insert(line, lines[other])
        case 2:
            lines[line], lines[other] = lines[other], lines[line]
        case 3:
            return text[: rng.randrange(len(text))]
        case kind:
            word = rng.choice(WORDS if kind == 4 else text.split())
            lines[line] = lines[line].replace(rng.choice(lines[line].split()), word, 1)
    return "".join(lines)


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("model", ["bakery", "stock", "ranged"])
def test_a_mutated_file_gives_a_problem_or_a_clear_error(tmp_path, model):
    core = stock(tmp_path, STOCK_SCENARIOS + "INDEP\n X1 NEED3 1 T3 .5\n X1 NEED3 .9 T3 .5\n")
    originals = {
        "bakery": BAKERY_FILES,
        "stock": [core.with_suffix(file.suffix) for file in BAKERY_FILES],
        "ranged": [RANGED],
    }[model]
    rng, path, refused = random.Random(0), tmp_path / "mutated", 0
    for trial in range(400):
        changed = rng.choice(originals)
        path.write_text(mutated(changed.read_text(), rng))
        files = [path if file == changed else file for file in originals]
        try:
            drawn(
                cs.read_mps(path)
                if model == "ranged"
                else cs.read_smps(*files, scenarios=trial % 2 * 4 or None)
            )
        except cs.ProblemError as error:
            assert any(str(error).startswith(str(file)) for file in files)
            refused += 1
    assert 200 < refused < 400
