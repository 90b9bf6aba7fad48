import numpy as np
import pytest

from io_formats import Transmit
from tests.scenes import ARRAY, SPEED, WIRES, acquisition, record
from usfri import compress
from usfri.detection.pursuit.dictionary import Dictionary
from usfri.model.grid import MirrorGrid
from usfri.model.operator import Atom

TRANSMITS = {
    "plane": [Transmit.plane(ARRAY, angle, SPEED) for angle in (0.0, 0.1)],
    "focused": [Transmit.focused(ARRAY, (WIRES[0, 0], 0, WIRES[0, 1]), SPEED)],
}


def dictionary_for(name):
    return Dictionary.of(compress(record(taken=acquisition(ARRAY, TRANSMITS[name])), front_end="coherent"))


def random_complex(generator, shape):
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def unit_atom(operator, kind, place):
    times, strengths, time_gains = operator.unit_echo(kind, place)
    return Atom(times, (strengths * time_gains)[:, None] * np.ones(operator.cell_powers.shape, dtype=complex))


def test_the_forward_operator_is_its_formula():
    operator = dictionary_for("plane").operator
    atom, bands = unit_atom(operator, "point", WIRES[1]), operator.sub_bands
    phases = np.exp(-2j * np.pi * bands.frequencies[bands.places] * atom.times[:, None])
    np.testing.assert_allclose(operator.forward([atom]), atom.gains[:, :1] * operator.pulse[bands.places] * phases)


def test_dot_product_of_the_forward_operator_and_the_correlation():
    operator, generator = dictionary_for("plane").operator, np.random.default_rng(0)
    atom = Atom(generator.uniform(0, 3e-5, operator.usable.size), random_complex(generator, operator.cell_powers.shape))
    values = random_complex(generator, operator.sub_bands.places.shape)
    assert np.vdot(operator.forward([atom]), values) == pytest.approx(
        np.vdot(atom.gains, operator.correlate(values, atom.times)), rel=1e-10
    )


@pytest.mark.parametrize(("name", "kind"), [("plane", "point"), ("focused", "point"), ("plane", "boundary")])
def test_dot_product_of_the_forward_operator_and_the_back_projection(name, kind):
    """<A x, y> = <x, A* y>, as closely as the back-projection interpolates. With y = A x, it also gives the norms."""
    dictionary, generator = dictionary_for(name), np.random.default_rng(1)
    operator, grid = dictionary.operator, dictionary.grids[kind].grid
    grid = grid if kind == "point" else MirrorGrid.of(operator.travel, dictionary.scan.depth, 2e-4, 1e-4)
    norms = operator.norms(grid)
    cells = np.argwhere(norms > 0.3 * norms.max())
    # Close to the probe an echo begins before the record, or arrives at angles that the back-projection leaves out.
    cells = generator.permutation(cells[grid.place(cells)[:, 1] > 8e-3])[:8]
    amplitudes, atoms = random_complex(generator, 8), [unit_atom(operator, kind, grid.place(cell)) for cell in cells]
    forward = operator.forward(Atom(a.times, a.gains * x) for a, x in zip(atoms, amplitudes, strict=True))
    values = forward + forward.std() * random_complex(generator, forward.shape)
    back = operator.adjoint(values, grid)[tuple(cells.T)]
    assert np.vdot(amplitudes, back) == pytest.approx(np.vdot(forward, values), rel=0.02)
    energies = [np.linalg.norm(operator.forward([atom])) ** 2 for atom in atoms]
    assert np.median(norms[tuple(cells.T)] / energies) == pytest.approx(1, abs=0.05)
