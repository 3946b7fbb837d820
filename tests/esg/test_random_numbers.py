import numba
import numpy as np
import pytest
from scipy import stats

from esg.numerics import philox
from esg.numerics.philox import gammas, normals, stream_key


@numba.njit
def transformed(first, second):
    pairs = np.empty((2, len(first)))
    for number in range(len(first)):
        pairs[0, number], pairs[1, number] = philox.box_muller(first[number], second[number])
    return pairs


def bits_of(uniforms):
    return (np.asarray(uniforms) * 2.0**52).astype(np.uint64) << np.uint64(12)


def test_philox_matches_the_known_answers_of_random123():
    compiled = numba.njit(lambda key, first, second: philox.philox(key, first, second))
    ones = (0xFFFFFFFF,) * 4
    for counter, key, expected in [
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (ones, ones[:2], (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ]:
        words = np.array([*key, *counter], "<u4").view("<u8")
        assert tuple(np.array(compiled(*words), "<u8").view("<u4")) == expected


def test_the_draws_are_philox_through_the_transform():
    """Key and counter 0 are the first known answer."""
    first, second = np.array([[0xE169C58D6627E8D5], [0x9B00DBD8BC57AC4C]], np.uint64)
    np.testing.assert_array_equal(normals(np.uint64(0), 0, 64, 2)[:, :1], transformed(first, second))


@pytest.mark.parametrize("quarter", range(4))
def test_the_transform_is_exact_to_rounding_out_to_its_last_value(quarter):
    radii, angles = np.meshgrid([0.01, 1, 3, 4, 5, 6, 7, 8, 9], np.linspace(0, 1, 100, endpoint=False))
    first, second = bits_of(np.exp(-(radii.ravel() ** 2) / 2)), bits_of(angles.ravel())
    uniform, other = ((bits >> np.uint64(12)) / 2.0**52 + 2.0**-53 for bits in (first, second))
    expected = np.sqrt(stats.chi2.isf(uniform, 2)) * np.exp(0.5j * np.pi * (other - 0.5)) * [1, -1, 1j, -1j][quarter]
    pairs = transformed(first, second | np.uint64(quarter))
    np.testing.assert_allclose(pairs, [expected.real, expected.imag], rtol=1e-14, atol=1e-15)
    assert np.abs(pairs).max() > 8.5


@pytest.mark.parametrize("deviations", [3, 4, 5, 6])
def test_the_transform_gives_each_tail_its_probability(deviations):
    """Evenly spread uniforms cover the corner in which a draw can get that far."""
    count, corner = 2**18, np.exp(-(deviations**2) / 2)
    numbers = np.arange(count, dtype=np.uint64)
    first, second = bits_of(corner * (numbers + 0.5) / count), bits_of(numbers // 4 * (np.sqrt(5) - 1) / 2 % 1)
    pairs = transformed(first, second | numbers % np.uint64(4))
    tails = corner * (np.vstack([pairs, -pairs]) > deviations).mean(axis=1)
    np.testing.assert_allclose(tails, stats.norm.sf(deviations), rtol=0.002)


@pytest.mark.slow
def test_four_billion_draws_fill_the_tails_out_to_six_deviations():
    key, paths, steps, blocks, far = stream_key(1, "equity"), 512, 512, 2**14, []
    for block in range(blocks):
        draws = normals(key, block * paths, paths, steps).ravel()
        far.append(draws[np.flatnonzero((draws > 4) | (draws < -4))])
    far = np.concatenate(far)
    for deviations in (4, 4.5, 5, 5.5, 6):
        expected = paths * steps * blocks * stats.norm.sf(deviations)
        above, below = (far > deviations).sum(), (far < -deviations).sum()
        # Eight are expected beyond 6, so that none at all would fail.
        for count, mean in ((above, expected), (below, expected), (above + below, 2 * expected)):
            assert min(stats.poisson.cdf(count, mean), stats.poisson.sf(count - 1, mean)) > 0.001


def test_draws_are_normal():
    assert stats.kstest(normals(stream_key(1, "rates"), 0, 2000, 500).ravel(), "norm").pvalue > 0.001


def neighbours(kind):
    draws = normals(stream_key(1, "rates"), 0, 2000, 500)
    return {
        "steps of one counter": lambda: (draws[::2], draws[1::2]),
        "steps of two counters": lambda: (draws[1:-1:2], draws[2::2]),
        "steps two apart": lambda: (draws[::4], draws[2::4]),
        "paths": lambda: (draws[:, ::2], draws[:, 1::2]),
        "blocks": lambda: (draws[:, :512], draws[:, 512:1024]),
        "drivers": lambda: (draws, normals(stream_key(1, "rates_2"), 0, 2000, 500)),
        "orders": lambda: (draws, normals(stream_key(1, "rates:1"), 0, 2000, 500)),
        "seeds": lambda: (draws, normals(stream_key(2, "rates"), 0, 2000, 500)),
    }[kind]()


STEPS = ["steps of one counter", "steps of two counters", "steps two apart"]


@pytest.mark.parametrize("kind", [*STEPS, "paths", "blocks", "drivers", "orders", "seeds"])
def test_neighbours_are_independent(kind):
    first, second = (draws.ravel() for draws in neighbours(kind))
    for power in (1, 2):
        assert abs(np.corrcoef(first**power, second**power)[0, 1]) < 4 / np.sqrt(first.size)
    rows, columns = ((16 * stats.norm.cdf(draws)).astype(int) for draws in (first, second))
    assert stats.chisquare(np.bincount(16 * rows + columns, minlength=256)).pvalue > 1e-4


def test_a_draw_depends_on_its_path_and_step_alone():
    key, shapes = stream_key(7, "rates"), np.linspace(0.5, 3, 20)
    assert np.array_equal(normals(key, 37, 5, 7), normals(key, 0, 100, 20)[:7, 37:42])
    assert np.array_equal(gammas(key, 37, 5, shapes[:7]), gammas(key, 0, 100, shapes)[:7, 37:42])


@pytest.mark.parametrize("shape", [0.5, 1.0, 2.5, 900.0])
def test_gamma_variates_have_their_law(shape):
    draws = gammas(stream_key(1, "mortality"), 0, 1001, np.full(100, shape))
    assert stats.kstest(draws.ravel(), stats.gamma(shape).cdf).pvalue > 0.001
