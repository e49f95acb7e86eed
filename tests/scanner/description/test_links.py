"""A graph's links, typed or in a file as programs and people save it."""

import io
import re
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanner.description.space import read_space
from scanner.errors import InputError

LINKS = [[0, 1, 0.5], [0, 4, 2.0], [1, 2, 1.25], [1, 3, 1.0], [3, 4, 3.5]]
FRAME = pd.DataFrame(LINKS, columns=["source", "target", "weight"])
MATRIX = np.zeros((5, 5))
for a, b, w in LINKS:
    MATRIX[a, b] = MATRIX[b, a] = w


@pytest.fixture
def saved(tmp_path):
    def read(content, **table):
        (tmp_path / "links.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_space({"edges": "links.csv", **table}, tmp_path)

    return read


def links_of(space):
    return np.column_stack(space.geometry.links).tolist()


def lines(form, first=0, end="\n"):
    return "".join(form.format(a + first, b + first, w) + end for a, b, w in LINKS)


def by_numpy(values, **options):
    np.savetxt(text := io.StringIO(), values, **options)
    return text.getvalue()


WEIGHTED = {
    "plain": lines("{},{},{}"),
    "from 1, backwards": lines("{1}, {0}, {2}", 1),
    "both directions": lines("{0} {1} {2}\n{1} {0} {2}"),
    "a weight left out": lines("{},{},{}").replace(",1.0", ""),
    "comments": "# a graph\n% of five\n\n" + lines("{}\t{}\t{}  # a link", end="\r\n"),
    "aligned": lines("  {:3}  {:3} \t {:6}", end="\r"),
    "networkx": lines("{} {} {{'weight': {}}}"),
    "networkx of numpy": lines("{},{},{{'kind': 'road', 'weight': np.float64({})}}"),
    "pandas": FRAME.to_csv(),
    "pandas with tabs": FRAME.to_csv(sep="\t"),
    "pandas saved twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas with no header": FRAME.to_csv(header=False),
    "pandas with no names": pd.DataFrame(LINKS).to_csv(),
    "weight first": FRAME[["weight", "target", "source"]].to_csv(index=False),
    "other names": "a,b,rate\n" + lines("{},{},{}"),
    "R": '"from" "to" "weight"\n' + "".join(f'"{k}" {a} {b} {w}\n' for k, (a, b, w) in enumerate(LINKS, 1)),
    "excel": "\ufeffsep=;\nMy graph;;\nVon;Nach;Gewicht;\n" + lines("{};{};{};\r\n;;;", 1).replace(".", ","),
    "excel's quoted commas": re.sub(r"(\d)\.", r"\1,", lines('{},{},"{}"')),
    "excel's unicode text": ("i\tj\tw\r\n" + lines("{}\t{}\t{}", 1)).encode("utf-16"),
    "a code page": ("départ;arrivée;poids\n" + lines("{};{};{}")).encode("cp1252"),
    "matlab": "EndNodes_1,EndNodes_2,Weight\n" + lines("{},{},{}", 1),
    "matlab -ascii": lines("   {:.7e}   {:.7e}   {:.7e}", 1),
    "savetxt": by_numpy(LINKS, header="source target weight"),
    "matrix": by_numpy(MATRIX, delimiter=","),
    "labelled matrix": pd.DataFrame(MATRIX, [*"abcde"], [*"abcde"]).to_csv(),
    "numbered matrix": pd.DataFrame(MATRIX).to_csv(),
}


@pytest.mark.parametrize("form", WEIGHTED)
def test_every_usual_file_gives_the_same_graph(saved, form):
    space = saved(WEIGHTED[form])
    assert (links_of(space), space.geometry.shape) == (LINKS, (5,))
    assert space.geometry == read_space({"edges": LINKS}).geometry


@pytest.mark.parametrize(
    "content",
    [
        lines("{} {} {{}}"),
        lines("{}|{}", 1),
        FRAME[["source", "target"]].to_csv(),
        FRAME[["source", "target"]].to_csv(header=False),
        "Id,A,B\n" + FRAME[["source", "target"]].to_csv(header=False),
        pd.DataFrame(LINKS)[[0, 1]].to_csv(),
    ],
)
def test_a_column_that_counts_the_rows_is_no_site_and_no_weight(saved, content):
    assert links_of(saved(content)) == [[a, b, 1] for a, b, _ in LINKS]


@pytest.mark.parametrize("weights", [[1] * 6, [2, 1, 1, 2, 3, 1], [0.5] * 6])
def test_a_ring_in_order_is_not_taken_for_counted_rows(saved, weights):
    space = saved("".join(f"{k},{(k + 1) % 6},{w}\n" for k, w in enumerate(weights)))
    assert space.geometry.degrees.tolist() == (weights + np.roll(weights, 1)).tolist()


def test_columns_that_are_not_used_are_named(saved):
    with pytest.warns(UserWarning, match="take nothing from Type, Label"):
        space = saved("Source,Target,Type,Id,Label,Weight\n" + lines("{},{},Undirected,7,road,{}"))
    assert links_of(space) == LINKS


def test_empty_cells_under_weight_are_counted(saved):
    with pytest.warns(UserWarning, match="1 of the links have no weight, which counts as 1"):
        assert links_of(saved(FRAME.to_csv().replace(",1.0", ","))) == LINKS


@pytest.mark.parametrize(
    ("content", "table", "cause"),
    [
        ("0,1,1\n1,2,1\n1,0,2\n0,2,1", {}, "line 1 and line 3 give one link two weights"),
        ("0,1\n1,2\n0,1", {}, "line 1 and line 3 give the same link"),
        ("1,2\n2,3", {"sites": 4}, "may count from 0 or from 1"),
        ("0,1\n1,4", {"sites": 4}, "run from 0 to 4, but sites is 4"),
        ("101,102\n102,103", {}, "no link has 1"),
        ("0,1,1\n1,0,1\n1,1,0", {}, "three links, or the adjacency matrix"),
        ("0,1,2\n1,2,3\n2,3,1", {}, "may be a site, or may count the rows"),
        ("k,A,B\n0,1,2\n1,2,3\n2,3,1", {}, "may count the rows"),
        (pd.DataFrame(LINKS).to_csv(index=False), {}, "the header that pandas gives"),
        (by_numpy(np.triu(MATRIX)), {}, "the matrix's line 1 and the matrix's line 2 give one link two"),
        ("4 3\n0 1\n1 2\n2 3", {}, "line 1 may be a link, or the numbers of sites and of links"),
        ("0,1,0,5\n1,2,1,5\n2,3,0,25", {}, "With decimal commas, separate the values with semicolons"),
        ("0;1;1,250\n1;2;3", {}, "line 1: the mark in 1,250 may set off thousands"),
        ("0;1.024\n1;2", {}, "line 1: the mark in 1.024"),
        ("0,1\n1,1", {}, "line 2: this links a site to itself"),
        ("0,1,-1\n1,2,1", {}, "line 1: a weight is a finite number, and not negative"),
        ("0,1.5\n1,2", {}, "line 1: a site is a whole number"),
        ("0,1\n1,x\n2,3", {}, "line 2: 'x' is not a number"),
        ("O,1\n1,2\n2,3", {}, "line 1 is neither a header nor a link"),
        (",2\n2,3\n1,3", {}, "line 1 is neither a header nor a link"),
        ("1,2\n#REF!,3\n1,3", {}, "line 2: '#REF!' is not a number"),
        ("0,1\n1\n2,3", {}, "line 2: a link needs two sites"),
        ("A,B,0.5\nB,C,1", {}, "If they have names, number them"),
        ("0 1 {'flow': 2}", {}, "is called weight"),
        ("a,b,c,d\n0,1,2,3\n5,2,1,1", {}, "it cannot be told which are the sites"),
        ("", {}, "no line has the numbers of two sites"),
        (b"PK\3\4\0\0", {}, "not plain text"),
    ],
)
def test_a_file_that_is_wrong_or_ambiguous_is_refused_with_the_cause(saved, content, table, cause):
    with pytest.raises(InputError, match=rf"\[space\] edges: .*links.csv: .*{re.escape(cause)}"):
        saved(content, **table)


def test_a_link_of_no_weight_settles_the_numbering(saved):
    assert links_of(saved("1,2\n2,3\n0,1,0", sites=4)) == [[1, 2, 1], [2, 3, 1]]
    assert links_of(saved("1,2\n2,3\n3,4,0", sites=4)) == [[0, 1, 1], [1, 2, 1]]


def test_a_matrix_names_every_site_and_is_never_taken_for_a_list():
    padded = read_space({"edges": np.pad(MATRIX, 1)})
    assert (padded.geometry.sites, links_of(padded)) == (7, (np.array(LINKS) + np.array([1, 1, 0])).tolist())
    with pytest.raises(InputError, match="matrix of 5 sites, but sites is 6"):
        read_space({"edges": MATRIX, "sites": 6})
    with pytest.raises(InputError, match="three links, or the adjacency matrix"):
        read_space({"edges": 1 - np.eye(3)})


def test_typed_links_count_from_zero_unless_they_show_otherwise():
    assert links_of(read_space({"sites": 4, "edges": [[1, 2]]})) == [[1, 2, 1]]
    assert links_of(read_space({"sites": 2, "edges": [[1, 2]]})) == [[0, 1, 1]]


@pytest.mark.parametrize("edges", [np.array(LINKS), MATRIX, FRAME, map(tuple, LINKS)])
def test_python_may_give_any_rows(edges):
    assert links_of(read_space({"edges": edges})) == LINKS


@given(st.integers(2, 12), st.integers(0, 1), st.integers(0, 2**32))
def test_the_order_and_the_directions_of_the_rows_change_nothing(sites, first, seed):
    matrix, random = np.zeros((sites, sites)), Random(seed)
    rows = []
    for a in range(sites):
        for b in range(a):
            if b == a - 1 or random.random() < 0.3:
                matrix[a, b] = matrix[b, a] = weight = random.choice([0.5, 1, 3])
                both = [[a + first, b + first, weight], [b + first, a + first, weight]]
                rows += random.sample(both, random.randint(1, 2))
    random.shuffle(rows)
    assert links_of(read_space({"edges": rows})) == [
        [a, b, matrix[a, b]] for a, b in np.argwhere(np.triu(matrix))
    ]


def test_a_file_of_a_hundred_thousand_links_is_read(saved):
    sites = 50_000
    space = saved("".join(f"{k} {(k + step) % sites}\n" for k in range(sites) for step in (1, 7)))
    assert space.geometry.degrees.tolist() == [4] * sites
