"""The modes of a space, against the matrices of its operators."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from dense_lattices import COUPLED, Dense, system_of
from scanner_kernels.lattice import graph_spectrum
from scanner_kernels.lattice.mode_search import greatest
from scanner_kernels.lattice.modes import NoSharedModes, modes_of
from scanner_kernels.lattice.uniform import ModeMap, carried, has_corner_when_uniform

GRAPH = [[0, 1], [1, 2, 0.5], [2, 3], [3, 0, 2], [1, 3], [3, 4]]
NO_FLUX = {"boundary": "no-flux"}


def nested(s, x):
    return (x + s.laplacian(x + 0.3 * s.laplacian(x)) + 0.2 * s.mean(x),)


def averaged(s, x):
    return (0.4 * x + s.neighbours(x) - 0.1 * s.mean(s.neighbours(x)),)


def mixed(s, x):
    return (s.neighbours(x) + 0.3 * s.laplacian(x),)


def drifting(s, x):
    return (0.5 * x + s.shifted(x + s.shifted(x, 2), -1) + 0.1 * s.laplacian(x),)


def stencil(s, x):
    return (s.shifted(x, 1, 0) + s.shifted(x, -1, 0) + s.shifted(x, 0, 1) + s.shifted(x, 0, -1),)


def stretched(s, x):
    return (s.shifted(x, 1, 0) + s.shifted(x, -1, 0) + 0.3 * s.laplacian(x),)


def slanted(s, x):
    return (s.shifted(x, 1, -1) + 0.5 * s.shifted(x, 0, 1),)


@pytest.mark.parametrize(
    ("local", "space", "count"),
    [
        *((nested, {"sites": n}, n // 2) for n in (2, 3, 8)),
        (nested, {"sites": 11, "radius": 3}, 5),
        (nested, {"sites": 7, **NO_FLUX}, 6),
        (nested, {"sites": 7, "radius": 2, **NO_FLUX}, 6),
        (nested, {"sites": [4, 4]}, 4),
        (nested, {"sites": [2, 5], **NO_FLUX}, 9),
        (nested, {"sites": 10, "edges": [*GRAPH, [5, 6], [8, 9]]}, 6),
        (averaged, {"sites": [3, 4]}, 5),
        (averaged, {"sites": 6, **NO_FLUX}, 5),
        (averaged, {"sites": 7, "edges": GRAPH}, 5),
        (mixed, {"edges": [[0, 1], [1, 2], [2, 3], [3, 0]]}, 2),
        (mixed, {"edges": GRAPH}, 1),
        (drifting, {"sites": 8}, 4),
        (drifting, {"sites": 5, **NO_FLUX}, 1),
        (stencil, {"sites": [4, 4]}, 4),
        (stencil, {"sites": [3, 4], **NO_FLUX}, 10),
        (stretched, {"sites": [4, 4]}, 8),
        (stretched, {"sites": [3, 3], **NO_FLUX}, 8),
        (slanted, {"sites": [4, 5]}, 14),
    ],
)
def test_the_modes_have_the_eigenvalues_of_the_whole_jacobian(local, space, count):
    system = system_of(local, **space)
    modes = modes_of(system)
    columns = carried(
        ModeMap.of(system),
        (len(modes), modes.parts),
        *(np.ones(1), np.ones(0), 1),
        np.eye(modes.parts)[..., None],
        modes.symbols[:, None],
    )[..., 0]
    if modes.operator is None:
        found = np.linalg.eigvals(columns[0])
    else:
        found = np.repeat(columns[:, 0] @ np.array([1, 1j])[: modes.parts], modes.multiplicities)
    jacobian = Dense(**space).jacobian(local, [1.0], {})
    found, whole = np.append(found, jacobian[0].sum()), np.linalg.eigvals(jacobian)
    assert (len(modes), len(found)) == (count, len(whole))
    gaps = np.abs(np.subtract.outer(*(each.real + 1j * np.abs(each.imag) for each in (found, whole))))
    assert gaps[linear_sum_assignment(gaps)].max() < 1e-9


@pytest.mark.parametrize(
    ("local", "cause"), [(drifting, "not paired with its mirror image"), (mixed, "differ in degree")]
)
def test_a_large_space_whose_couplings_share_no_modes_is_refused(local, cause):
    with pytest.raises(NoSharedModes, match=cause):
        modes_of(system_of(local, sites=33, **NO_FLUX))


def test_ritz_values_stand_for_the_spectrum_of_a_large_graph(monkeypatch):
    monkeypatch.setattr(graph_spectrum, "MOST_DENSE", 100)
    monkeypatch.setattr(graph_spectrum, "LANCZOS_STEPS", 150)
    pairs = np.random.default_rng(0).integers(1, 300, (1500, 2)).tolist()
    hub, apart = [(0, k) for k in range(1, 300, 3)], [(300, 301)]
    edges = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}) + hub + apart
    modes = modes_of(system_of(nested, edges=edges))
    exact = np.linalg.eigvalsh(Dense(edges=edges).laplacian(np.eye(302)))[::-1]
    assert modes.eigenvalues[[0, 1, -2, -1]] == pytest.approx(exact[[1, 2, -2, -1]], abs=1e-9)
    assert modes.multiplicities[:2].tolist() == [1, 0]
    gaps = np.abs(np.subtract.outer(modes.eigenvalues, exact))
    assert (gaps.min(axis=1) <= modes.errors + 1e-9).all()
    assert gaps.min(axis=0).max() < 0.3


@pytest.mark.parametrize("local", [nested, stretched])
def test_a_search_of_a_large_sheet_finds_the_highest_of_several_peaks(local):
    modes, random = modes_of(system_of(local, sites=[512, 512])), np.random.default_rng(1)
    assert modes.multiplicities.sum() == 512**2 - 1
    places = modes.wavenumbers if modes.layout.ndim == 2 else np.sqrt(-modes.eigenvalues)[:, None]
    centres = 10 ** random.uniform(-1.5, 0.4, (20, 1, 3, places.shape[1]))
    heights, asked = random.uniform(0, 0.05, (20, 1, 3)), []

    def score(numbers):
        asked.append(numbers.shape[1])
        return (heights - ((places[numbers][:, :, None] - centres) ** 2 / centres).sum(axis=3)).max(axis=2)

    values, numbers = greatest(modes, score, 20, 8)
    assert sum(asked) < len(modes) / 20
    every = score(np.arange(len(modes))[None])
    assert numbers.tolist() == every.argmax(axis=1).tolist()
    assert values.tolist() == every.max(axis=1).tolist()


@pytest.mark.parametrize(
    ("coupling", "has_corner"),
    [
        (lambda x: abs(0.1 * COUPLED.laplacian(x)), True),
        (lambda x: jnp.maximum(0, COUPLED.shifted(x**2, 1) - x**2), True),
        (lambda x: jnp.where(COUPLED.mean(x) > x, x, 0), True),
        (lambda x: jnp.maximum(0, x + COUPLED.laplacian(abs(x))), False),
        (lambda x: abs(COUPLED.neighbours(x) - 2 * x), False),
    ],
)
def test_a_corner_is_seen_only_if_it_lies_on_the_uniform_states(coupling, has_corner):
    assert has_corner_when_uniform(system_of(lambda _, x: (coupling(x),), sites=4)) == has_corner
