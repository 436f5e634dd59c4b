"""The potentials, the compiled kernels and the lattices, against independent calculations."""

import itertools

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.lj import LennardJones
from ase.calculators.morse import MorsePotential
from ase.cluster import Decahedron, Icosahedron, Octahedron
from scipy.spatial.distance import pdist

import dcover
from dcover.atoms import lattices, lennard_jones, morse
from dcover.atoms.geometry import dynamic_lattice, packing
from dcover.atoms.landscape import Landscape
from dcover.atoms.occupation import best_arrangements
from dcover.atoms.potentials import Cluster


def jumble(size, seed=0):
    rng = np.random.default_rng(seed)
    grid = np.array(list(itertools.product(range(8), repeat=3)), dtype=float)
    return lattices.nearest(grid, size) + rng.uniform(-0.1, 0.1, (size, 3))


def by_ase(positions, rho):
    atoms = Atoms(f"Ar{len(positions)}", positions)
    atoms.calc = (
        LennardJones(rc=500.0) if rho is None else MorsePotential(rho0=rho, rcut1=30, rcut2=31)
    )
    return atoms.get_potential_energy(), -atoms.get_forces()


@pytest.mark.parametrize("rho", [None, 0.5, 6.0, 14.0, 40.0])
@pytest.mark.parametrize("size", [2, 3, 8, 9, 16, 17, 33, 85])
def test_energy_and_gradient_agree_with_ase(size, rho):
    cluster, positions = Cluster(size, rho), jumble(size)
    expected, slopes = by_ase(positions * cluster.bond, rho)
    energy, gradient = Landscape(cluster).energy_and_gradient(positions)
    assert energy == pytest.approx(expected, rel=1e-11)
    assert cluster.energy(positions * cluster.bond) == pytest.approx(expected, rel=1e-11)
    assert gradient / cluster.bond == pytest.approx(slopes, abs=1e-11 * np.abs(slopes).max())


def test_potentials_take_flat_arrays_and_lists():
    assert morse([0, 0, 0, 1, 0, 0], rho=3) == -1
    assert lennard_jones([[0, 0, 0], [0, 0, 1]]) == 0
    with pytest.raises(ValueError, match="shape"):
        morse(np.zeros((3, 2)))


@pytest.mark.parametrize(("potential", "bond"), [(morse, 1), (lennard_jones, 2 ** (1 / 6))])
def test_a_slice_is_proved(potential, bond):
    """The best place for a fourth atom over a triangle completes the tetrahedron."""
    triangle = bond * np.array([0, 0, 0, 1, 0, 0, 0.5, 0.75**0.5, 0])
    result = dcover.minimize(
        lambda x: potential(np.concatenate([triangle, x])), [(-1, 2), (-1, 2), (0.3, 2)]
    )
    assert result.guarantee == "proved" and result.success
    assert result.lower_bound <= -6 + 1e-12 and result.fun == pytest.approx(-6, abs=1e-6)


@pytest.mark.parametrize("rho", [None, 3.0, 14.0])
def test_relaxing_parts_overlapping_atoms_and_polishing_converges(rho):
    cluster = Cluster(30, rho)
    landscape, positions = Landscape(cluster), 0.3 * jumble(30)
    rough = landscape.relax(positions)
    assert rough == pytest.approx(cluster.energy(positions * cluster.bond), abs=1e-10)
    assert rough - 1e-4 < landscape.polish(positions) <= rough < -60
    assert np.abs(by_ase(positions * cluster.bond, rho)[1]).max() < 1e-6


@pytest.mark.parametrize(
    ("atoms", "fivefold", "twinned"),
    [
        (Octahedron("Cu", 4, 1, latticeconstant=2**0.5), 0, False),
        (Decahedron("Cu", 2, 2, 1, latticeconstant=2**0.5), 4, True),
        (Icosahedron("Cu", 3, latticeconstant=2**0.5), 24, True),
    ],
)
def test_packings_are_told_apart(atoms, fivefold, twinned):
    counts = packing(atoms.positions)
    assert counts[:2] == (fivefold, 0) and (counts[2] > 0) == twinned


def test_an_icosahedron_has_a_vacant_site_over_each_face():
    positions = Icosahedron("Cu", 2, latticeconstant=2**0.5).positions
    sites, _ = dynamic_lattice(positions, 0, np.zeros(13))
    assert len(sites) == 13 + 20 and np.array_equal(sites[:13], positions)


@pytest.mark.parametrize("size", [2, 13, 85, 500])
@pytest.mark.parametrize(
    "lattice",
    [lattices.icosahedral, lattices.decahedral, lattices.close_packed, lattices.polytetrahedral],
)
def test_lattices_have_enough_sites_about_a_bond_apart(lattice, size):
    rng = np.random.default_rng(1)
    for _ in range(10):
        sites = lattices.nearest(lattice(size, rng), size)
        assert len(sites) == size and 0.7 < pdist(sites).min() < 1.1


def test_a_polytetrahedral_piece_is_never_too_small():
    rng = np.random.default_rng(3)
    for size in [*range(2, 500, 7), *[85] * 100]:
        assert len(lattices.polytetrahedral(size, rng)) >= size


def test_annealing_finds_what_enumeration_finds():
    rng = np.random.default_rng(2)
    sites = rng.permutation(lattices.nearest(lattices.close_packed(12, rng), 12))
    exact = min(morse(sites[list(chosen)]) for chosen in itertools.combinations(range(12), 6))
    found = best_arrangements(sites, 6, 6.0, rng, temperature=0.5, roughness=0, steps=500, keep=3)
    energies = [morse(arrangement) for arrangement in found]
    assert energies == sorted(energies) and energies[0] == pytest.approx(exact)
