"""The examples in the pages on scan files, own maps and checking work as they are printed."""

import json
import math
import re

import pytest

from manual import blocks, text_of
from scanner.analysis.derivatives.check import check_jacobian
from scanner.formulas.operations import FUNCTIONS, SITE_FUNCTIONS
from scanner.scanfile import read_scan
from scanner.scanfile.tables import NAMED, SECTIONS

REFERENCE = text_of("docs/scan-files.md")


def saved(folder, text):
    (folder / "scan.toml").write_text(text, encoding="utf-8")
    return folder / "scan.toml"


def test_the_walk_from_equations_to_a_checked_jacobian(cli, tmp_path):
    equations, jacobian, flow = blocks("docs/your-own-map.md", "toml")
    status, output, _ = cli("check", saved(tmp_path, equations + jacobian))
    assert (status, output) == (1, blocks("docs/your-own-map.md", "console")[0].partition("\n")[2])
    assert check_jacobian(saved(tmp_path, equations + jacobian.replace('"y"', '"b*y"')))
    assert read_scan(tmp_path / "scan.toml").shape == (256, 256)
    assert read_scan(saved(tmp_path, flow)).axis_names == ("tau",)


def test_the_python_examples_scan_the_maps_that_they_describe():
    prey, growth = {}, {}
    for code, names in zip(blocks("docs/your-own-map.md", "python"), (prey, growth), strict=True):
        exec(code, names)
    # The coexistence point is x = 1/b, y = a (1 − 1/b) − 1.
    cell = prey["result"].sel(a=2.5, b=2.5, method="nearest")
    a, b = float(cell.a), float(cell.b)
    assert cell.final_state.values == pytest.approx([1 / b, a * (1 - 1 / b) - 1])
    # At x = 1 the multiplier is the exponential series of −r h up to its fourth power.
    multiplier = sum((-0.2) ** n / math.factorial(n) for n in range(5))
    assert float(growth["result"].mle[0]) == pytest.approx(math.log(multiplier))


def test_the_controls_have_the_gains_that_the_page_gives(cli, tmp_path, capsys):
    exec(*blocks("docs/control.md", "python"), {})
    assert json.loads(capsys.readouterr().out) == pytest.approx([-16, -16 / 3])
    status, output, _ = cli(
        "analyze", saved(tmp_path, *blocks("docs/control.md", "toml")), "--at", "k1=1", "k2=0"
    )
    assert status == 0
    assert re.search(r"flip +3.542857143 - 2\*k1 \+ 6\*k2 > 0(.|\n)*\n2.914285714 +0.380952381\n", output)


def test_the_checks_pass(tmp_path):
    henon, at_fixed_point, ranges = blocks("docs/checking.md", "toml")
    assert check_jacobian(saved(tmp_path, henon + ranges))
    assert check_jacobian(saved(tmp_path, at_fixed_point))


def test_the_references_examples_are_valid(tmp_path):
    shapes = [read_scan(saved(tmp_path, text)).shape for text in blocks("docs/scan-files.md", "toml")]
    assert shapes == [(512, 3), (200,), (50,), (100,), (100,), (500,)]


def test_the_reference_lists_every_function_and_table():
    assert {*FUNCTIONS, *SITE_FUNCTIONS} <= set(re.findall(r"\w+", REFERENCE))
    assert {*NAMED, *SECTIONS} <= set(re.findall(r"`\[(\w+)\]`", REFERENCE))


@pytest.mark.parametrize("table", sorted(SECTIONS.keys() - {"check"}))
def test_the_reference_gives_every_key_with_its_default(table):
    section = REFERENCE.partition(f"### `[{table}]`")[2].partition("\n#")[0]
    rows = dict(re.findall(r"^\| `(\w+)` \| `?(.+?)`? \|", section, re.MULTILINE))
    assert list(rows) == list(SECTIONS[table].types())
    for key, field in SECTIONS[table].model_fields.items():
        # These two defaults depend on the axes.
        if isinstance(field.default, int | float | str) and key not in ("samples", "basins"):
            assert json.loads(rows[key]) == field.default
