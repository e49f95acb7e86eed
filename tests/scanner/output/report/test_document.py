"""The page, read by an HTML parser."""

import base64
import importlib.metadata
import io
import math
import re
import shlex
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from fontTools.ttLib import TTFont
from matplotlib.font_manager import findfont
from PIL import Image

import scanner
from scanner.execution.run import Run
from scanner.output.plot.kinds import default_kinds
from scanner.output.report import document
from scanner.output.report.figures import ReportFigure
from scanner.output.report.template import WIDEST_TABLE

HOSTILE = '<script>alert("$1")</script> & {{ 7*7 }}'
DELAYED = f"""
name = '{HOSTILE}'  # </pre><img src="other.png">
[map]
"x(t+1)" = "rho x(t) (1 - x(t-1))"
[start]
x = 0.3
[axes]
rho = {{ from = 1.1, to = 1.9, points = 40 }}
[orbit]
transient = 310
steps = 320
samples = 8
[jacobian]
x = ["rho*(1 - x_lag1)", "rho*x"]
x_lag1 = ["1", "0"]
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.sections, self._section = path.read_text("utf-8"), [], {}, ""
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._section = dict(attributes)["id"] if tag == "section" else self._section
        self.handle_data("|" * (tag == "td"))

    def handle_data(self, data):
        self.sections[self._section] = self.sections.get(self._section, "") + data.replace("\xa0", " ")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    source = tmp_path_factory.mktemp("report") / "my map.toml"
    source.write_text(DELAYED)
    written = scanner.report(source, source.with_name("a.html"), at={"rho": (1.2, 2.2, 11)})
    assert sorted(path.name for path in source.parent.iterdir()) == ["a.html", "my map.toml"]
    return Page(written)


@pytest.fixture
def undrawn(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(document, "figure_of", lambda *_: ReportFigure("", "", ""))


def test_it_has_the_equation_and_the_closed_form_values(page):
    assert "xt+1=ρxt(1−xt−1)" in "".join(page.sections["equations"].split())
    assert "ρ = 1.7." in page.sections["fixed-points"]
    assert f"|{1 - 1 / 1.7:.10g}|sink|0.5 ± {math.sqrt(0.7 - 0.25):.8g}i" in page.sections["fixed-points"]
    assert re.search(r"\|NS\|1\|2\|0\.5\|", page.sections["bifurcations"])
    assert "1 of 4 is wrong: ∂x'/∂x_lag1" in page.sections["check"]


def test_a_greek_name_is_a_letter_everywhere_but_in_what_the_user_typed(page):
    assert "rho" not in re.sub(r"<pre>.*?</pre>|data:[^\s\")]*", "", page.source, flags=re.DOTALL)


def test_captions_are_sentences_that_name_the_panels(page):
    captions = re.findall(r"</b> (.*?)</figcaption>", page.source)
    assert re.match(r"Panel \(a\) shows the values .*\. Panel \(b\) shows the largest Lyapunov", captions[0])
    assert re.search(
        r"Panel \(a\) shows the states .*\. Panels \(b\) and \(c\) show the variables", captions[1]
    )


def test_the_widest_table_fits_the_page_and_the_page_a_screen_of_1000_pixels(page):
    pixels = 16 * float(re.search(r"body {\s*max-width: (\d+)rem", page.source)[1])
    size = 16 * float(re.search(r"table {[^}]*font-size: ([\d.]+)em", page.source)[1])
    with TTFont(findfont("DejaVu Sans")) as widest_usual_font:
        digit = size * widest_usual_font["hmtx"]["zero"][0] / widest_usual_font["head"].unitsPerEm
    padding, scrollbar = 2 * 0.6 * size, 17
    assert WIDEST_TABLE * digit + padding < pixels < 1000 - 2 * 16 - scrollbar


def test_the_method_has_the_budget_the_versions_and_the_command(page):
    method = page.sections["method"]
    for part in ("11 cells", "transient of 310", "over 320", f"jax {importlib.metadata.version('jax')}"):
        assert part in method
    command = shlex.split(re.search("scanner report .*", method)[0])
    assert command[2:] == ["my map.toml", "-o", "a.html", "--at", "rho=1.2:2.2:11"]
    assert DELAYED in method


def test_it_needs_nothing_else_and_a_user_s_text_stays_text(page):
    assert HOSTILE in page.sections[""]
    assert {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object"} == set()
    links = [given[key] for _, given in page.tags for key in ("src", "srcset", "href") if key in given]
    assert all(link[1:] in page.sections for link in links if not link.startswith("data:"))
    images = [base64.b64decode(link.partition(",")[2]) for link in links if link.startswith("data:")]
    assert [round(Image.open(io.BytesIO(png)).width / 220 * 2.54, 1) for png in images] == [8.5, 17] * 2
    fonts = [base64.b64decode(url.partition(",")[2]) for url in re.findall(r"url\((.*?)\)", page.source)]
    assert [ord("ρ") in TTFont(io.BytesIO(font)).getBestCmap() for font in fonts] == [True, True]


def test_the_command_has_a_child_draw_the_figures_and_writes_the_same_page(page, tmp_path):
    (tmp_path / "my map.toml").write_text(DELAYED, "utf-8")
    code = (
        "import atexit, sys, scanner.cli; scanner.output.figure_process.usable_cores = lambda: 2;"
        "atexit.register(lambda: print('matplotlib.figure' in sys.modules)); scanner.cli.main()"
    )
    command = [sys.executable, "-c", code, "report", "my map.toml", "-o", "a.html", "--at", "rho=1.2:2.2:11"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert done.stdout.split()[-1] == b"False"
    assert Page(tmp_path / "a.html").source == page.source


def test_the_cells_of_an_earlier_run_are_read_and_those_of_another_scan_are_not(
    undrawn, cli, tmp_path, monkeypatch
):
    text = 'model = "logistic"\n[parameters]\nr = 2.5\n[orbit]\ntransient = 300\nsteps = 300'
    (tmp_path / "one.toml").write_text(text)
    scanner.run("one.toml", "one.h5")
    before, runs, fill = (tmp_path / "one.h5").read_bytes(), [], Run._resume_or_begin
    monkeypatch.setattr(Run, "_resume_or_begin", lambda *arguments: runs.append(1) or fill(*arguments))
    assert cli("report", "one.toml")[:2] == (0, "Wrote one.html.\n")
    assert not runs
    assert cli("report", "one.toml", "--at", "r=3.2")[0] == 0
    assert "period 2" in Page(tmp_path / "one.html").sections["figures"]
    assert (tmp_path / "one.h5").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "scan.toml"], "must end in .html"),
        (["-o", "absent/a.html"], "no folder absent"),
        (["--result", "scan.html"], "both the result and the report"),
        (["--label", "rh=rate"], "Did you mean 'rho'"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, undrawn, cli, tmp_path):
    (tmp_path / "scan.toml").write_text(DELAYED.partition("[jacobian]")[0])
    status, _, error = cli("report", "scan.toml", *arguments)
    assert (status, message in error) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.toml"]


def test_closed_forms_are_solved_for_the_parameter_that_is_scanned(undrawn, tmp_path):
    text = '[map]\nx = "a*r*x*(1 - x)"\n[parameters]\na = 1\n[start]\nx = 0.3\n[axes]\nr = [2.5, 2.7]\n'
    (tmp_path / "two.toml").write_text(text + "[analysis]\nbifurcations = false")
    forms = Page(scanner.report("two.toml", "two.html", symbolic=True)).sections["closed-forms"]
    assert set(re.findall(r"flip at (\w)", forms)) == {"r"}


LATTICE = """
[definitions]
f = "g*x*(1 - x)"
g = "2*r"
[map]
x = "f + d*(laplacian(f) + f[i-1] - f)"
[parameters]
d = "0.1 + 0.01*random()"
[start]
x = 0.3
[space]
sites = 6
[axes]
r = { from = 1, to = 1.4, points = 20 }
"""


def test_a_lattice_s_page_has_its_sites_its_patterns_and_why_it_has_no_dispersion_relation(
    tmp_path, monkeypatch
):
    def named(result, label, kind=None, lead=""):
        return ReportFigure("", "", f"{kind or default_kinds(result)} of {result.regime.size};")

    monkeypatch.setattr(document, "figure_of", named)
    (tmp_path / "ring.toml").write_text(LATTICE)
    sections = Page(scanner.report(tmp_path / "ring.toml", tmp_path / "ring.html")).sections
    for signs in "fi=gxi,n(1−xi,n)", "g=2r", "xi,n+1=fi+di(∇2fi+fi−1−fi)", "a ring of 6 sites", "∇² sums":
        assert signs in sections["equations"]
    for words in "pattern of 4;", "'spacetime'] of 1;", "No dispersion relation is drawn":
        assert words in sections["figures"]
