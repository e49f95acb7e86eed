import subprocess
import sys

import scanner
from scanner.models.catalog import attach_model
from scanner.output.plot.saving import save_figure
from scanner.scanfile import read_scan

LINE = (
    'model = "logistic"\n[axes]\nr = { from = 2.5, to = 4, points = 30 }\n[analysis]\nbifurcations = true\n'
)
COBWEB = 'model = "own.py:hump"\n[start]\nx = 0.3\n'
OWN = "def hump(x, *, r=3.2):\n    return r * x * (1 - x)\n"

COMMAND = """
import sys
import scanner.output.figure_process, scanner.cli.run
scanner.output.figure_process.usable_cores = lambda: 2
show = scanner.cli.run.show_rows
SLOW = "matplotlib", "pandas", "xarray", "dask", "sympy", "rich", "scipy.optimize", "scipy.special"
def show_imports(*rows):
    if rows[0].startswith("Drew"):
        show(f"{rows[0]} with {[name for name in SLOW if sys.modules.get(name)][:3]}")
scanner.cli.run.show_rows = show_imports
scanner.cli.main()
"""


def test_the_child_draws_the_same_bytes_and_leaves_to_the_command_what_needs_the_map(tmp_path):
    for name, text in {"line.toml": LINE, "cobweb.toml": COBWEB, "own.py": OWN}.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-c", COMMAND, "run", "line.toml", "cobweb.toml", "-o", ".", "--plot", "png"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [
        "Drew line.png with []",
        "Drew cobweb.png with ['matplotlib', 'pandas', 'xarray']",
    ]
    for name in "line", "cobweb":
        result = attach_model(
            scanner.load(tmp_path / f"{name}.h5"), read_scan(tmp_path / f"{name}.toml").model
        )
        save_figure(result, tmp_path / "here.png")
        assert (tmp_path / f"{name}.png").read_bytes() == (tmp_path / "here.png").read_bytes()
