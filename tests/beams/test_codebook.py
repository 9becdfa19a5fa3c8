import numpy as np
import pytest

import fadegym
from fadegym.errors import InputError
from fadegym.models.beams import AntennaArray, Cell, Codebook, build_codebook

CELL = Cell(resolution=30)


@pytest.fixture(scope="module")
def codebook():
    return build_codebook(CELL, [AntennaArray(2, 2), AntennaArray(10, 4), AntennaArray(24, 8)])


def test_pattern_is_the_sum_over_the_dipoles_and_their_images():
    def axes(theta, phi):
        return np.sin(theta) * np.array([np.sin(phi), np.cos(phi), 1 / np.tan(theta)])

    direction, steering = (1.7, 0.4), (1.8, 0.3)
    x, z = np.meshgrid(0.5 * np.arange(6), 0.5 * np.arange(4))
    weights = np.exp(np.log(0.3) * (((x - 1.25) / 1.25) ** 2 + ((z - 0.75) / 0.75) ** 2))
    across, _, up = axes(*direction) - axes(*steering)
    field = (weights * np.exp(-2j * np.pi * (x * across + z * up))).sum() / weights.sum()
    quarter_wave = np.exp(0.5j * np.pi * axes(*direction)[1])
    expected = abs(field * (quarter_wave - 1 / quarter_wave) / 2) ** 2 * np.sin(direction[0]) ** 3
    assert AntennaArray(6, 4).pattern([direction], [steering]).item() == pytest.approx(expected)


@pytest.mark.parametrize(("taper", "side_lobe_db"), [(1, -13.1), (0.3, -24.7)])
def test_the_taper_lowers_the_side_lobes(taper, side_lobe_db):
    directions = [(np.pi / 2, phi) for phi in np.linspace(0, 1.5, 2000)]
    row, dipole = (
        AntennaArray(columns, 1, taper=taper).pattern(directions, directions[:1])[0]
        for columns in (16, 1)
    )
    factor = row / dipole
    first_null = np.argmax(np.diff(factor) > 0)
    assert factor[0] == pytest.approx(1)
    assert 10 * np.log10(factor[first_null:].max()) == pytest.approx(side_lobe_db, abs=0.1)


def test_gain_conserves_power_and_peaks_below_its_constant():
    middles = (np.arange(200) + 0.5) / 200
    theta, phi = np.meshgrid(np.arccos(2 * middles - 1), np.pi * (2 * middles - 1))
    sphere, steering = np.column_stack([theta.ravel(), phi.ravel()]), np.radians([[100, 50]])
    assert AntennaArray().gain(sphere, steering).mean() == pytest.approx(1, rel=1e-3)
    peak = AntennaArray().pattern(sphere, steering).max()
    assert 10 * np.log10(peak) == pytest.approx(-1.7, abs=0.1)


def test_the_cell_is_a_hexagon_with_the_stated_link_budget():
    cell = Cell()
    spacing = 2 * 500 / 3 / cell.resolution
    assert len(cell.points) * spacing**2 == pytest.approx(500**2 / (2 * 3**0.5), rel=0.02)
    metres = np.linalg.norm([*cell.points[0], 30])
    expected = 30 - (128.1 + 37.6 * np.log10(metres / 1000)) - (-174 + 73.0103)
    assert 10 * np.log10(cell.isotropic_snr[0]) == pytest.approx(expected)


def test_descent_finds_the_strongest_beam_that_covers_a_flow(codebook):
    assert codebook.tree.depths.max() == 2
    found = np.array([codebook.associate(point) for point in CELL.points])
    np.testing.assert_array_equal(found, (codebook.gains * codebook.regions).argmax(axis=0))
    counts = np.bincount(found)
    np.testing.assert_allclose(codebook.arrival_shares, counts / len(found))
    rates = 20 * np.log2(1 + codebook.gains[found, np.arange(len(found))] * CELL.isotropic_snr)
    np.testing.assert_allclose(codebook.rates, counts / np.bincount(found, 1 / rates))
    with pytest.raises(InputError, match="outside the cell"):
        codebook.associate((-100, 0))


def test_a_codebook_makes_a_scenario(codebook):
    values = fadegym.analyze("BeamSchedule", **codebook.schedule_fields(load=1e-9))
    assert values["proportional_fair_flow_throughput_1"] == pytest.approx(codebook.rates[1])


@pytest.mark.parametrize(
    ("spoilt", "beam", "point", "value", "cause"),
    [
        ("regions", 0, 9, False, "root beam must cover"),
        ("regions", 3, 9, True, "beam 3 reaches outside its parent, beam 1"),
        ("regions", 2, 1, True, "children of beam 0 overlap"),
        ("regions", 3, 0, False, "beam 3 covers no point"),
        ("gains", 3, 0, 1.5, "beam 3 is weaker than its parent"),
    ],
)
def test_each_property_of_the_hierarchy_is_checked(spoilt, beam, point, value, cause):
    places = np.arange(len(CELL.points))
    parts = {
        "regions": np.array([places >= 0, places < 3, places > 5, places == 0]),
        "gains": np.outer([1, 2, 2, 3], np.ones(len(places))),
    }
    assert Codebook([-1, 0, 0, 1], cell=CELL, **parts).associate(CELL.points[0]) == 3
    parts[spoilt][beam, point] = value
    with pytest.raises(InputError, match=cause):
        Codebook([-1, 0, 0, 1], cell=CELL, **parts)
