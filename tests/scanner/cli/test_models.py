import re

import pytest

from manual import ROOT
from scanner.cli.models import examples
from scanner.models.catalog import BUILT_IN
from scanner.scanfile import read_scan


def test_the_list_gives_every_model_with_its_equations(cli):
    status, output, _ = cli("models")
    assert status == 0
    assert all(f"{name}: " in output for name in BUILT_IN)
    assert "x' = 1 - a*x^2 + y\n    y' = b*x" in output


@pytest.mark.parametrize("name", BUILT_IN)
def test_one_model_is_described_with_its_defaults_and_source(cli, name):
    status, output, _ = cli("models", name)
    assert status == 0
    assert all(f"{key} = {value:.10g}" in output for key, value in BUILT_IN[name].parameters.items())
    assert "Source: " in output


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_new_scan_file_is_valid_and_holds_the_exact_defaults(cli, tmp_path, name):
    (tmp_path / "scan.toml").write_text(cli("new", name)[1], encoding="utf-8")
    scan = read_scan(tmp_path / "scan.toml")
    assert (scan.parameters, scan.start) == (BUILT_IN[name].parameters, BUILT_IN[name].start)
    assert scan.cells >= 1000


@pytest.mark.parametrize("command", ["models", "new"])
def test_an_unknown_model_gets_the_nearest_name(cli, command):
    status, output, error = cli(command, "logistc")
    assert (status, output) == (2, "")
    assert "Did you mean 'logistic'?" in error


@pytest.mark.filterwarnings("ignore:No equation of")  # Its equations use none of the options.
def test_the_template_for_typed_equations_is_valid_also_with_its_optional_tables(cli, tmp_path):
    text, path = cli("new")[1], tmp_path / "scan.toml"
    path.write_text(text, encoding="utf-8")
    assert read_scan(path).model(0.5, 0.25, a=3, b=2) == (0.625, 0.25)
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", text), encoding="utf-8")
    assert read_scan(path).model.drivers == ("n", "xi")


def test_a_scan_files_equations_are_printed_as_they_were_understood(cli, tmp_path):
    (tmp_path / "scan.toml").write_text(
        "[map]\n'N_{t+1}' = 'N_t e^{r(1 - \\frac{N_{t-1}}{K})}'\n[parameters]\nK = '2r'\n"
        "[start]\nN = 1\n[axes]\nr = [1, 2]"
    )
    status, output, _ = cli("models", tmp_path / "scan.toml")
    lines = {line.strip() for line in output.split("\n")}
    assert status == 0
    assert {"N' = N*exp(r*(1 - N_lag1/K))", "N_lag1' = N", "K = 2*r", "N_lag1 is N, 1 step before"} <= lines


def test_the_examples_are_copied_and_an_edited_one_is_kept(tmp_path, capsys):
    examples(tmp_path / "new")
    assert len(list(tmp_path.rglob("*.toml"))) == len(list((ROOT / "scans").rglob("*.toml")))
    assert read_scan(tmp_path / "new" / "classics" / "patch_synchrony.toml").space.is_graph
    edited = tmp_path / "new" / "classics" / "logistic.toml"
    assert read_scan(edited).model.name == "logistic"
    edited.write_text("mine")
    examples(tmp_path / "new")
    assert edited.read_text() == "mine"
    assert f"left as they are:\n  {edited}\n" in capsys.readouterr().out
