import numpy as np
import pytest
from scipy import integrate, stats

from fadegym.analytic import amc
from fadegym.envs.amc import AmcBufferConfig
from fadegym.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

PAPER = amc.PAPER_CORRELATION
THRESHOLDS = amc.mode_thresholds(0.01)


def plain_snrs(transmit, receive, draws):
    """1 / diag((H^H H)^-1), with H = Rr^(1/2) W (Rt^(1/2))^T as the paper has it."""

    def root(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.sqrt(values) @ vectors.conj().T

    parts = np.random.default_rng(5).normal(size=(2, draws, len(receive), len(transmit)))
    channels = root(receive) @ (parts[0] + 1j * parts[1]) @ root(transmit).T / np.sqrt(2)
    return 1 / np.linalg.inv(channels.conj().mT @ channels).diagonal(axis1=1, axis2=2).real


def test_each_mode_meets_its_target_at_its_threshold():
    assert np.diag(amc.packet_error_rate(THRESHOLDS)) == pytest.approx(0.01)
    assert amc.packet_error_rate(0.0).tolist() == [1] * 5


def test_the_corrected_fifth_mode_has_the_printed_knee():
    _, a, g = np.array(amc.MODES).T
    knees = [1.5872, 6.8559, 13.7139, 19.6825, 25.6085]
    assert 10 * np.log10(np.log(a) / g) == pytest.approx(knees, abs=1e-4)
    assert 10 * np.log10(np.log(a[4]) / 0.003091) == pytest.approx(25.5061, abs=1e-4)


@pytest.mark.parametrize(
    "receive",
    [np.eye(4), np.eye(6), PAPER, 0.7 ** np.abs(np.subtract.outer(range(6), range(6)))],
    ids=["4", "6", "4 correlated", "6 correlated"],
)
def test_snr_law_and_samples_against_inverted_channels(receive):
    link = {"transmit_correlation": PAPER, "receive_correlation": receive}
    plain = 10 * plain_snrs(PAPER, receive, 10_000)
    drawn = amc.zero_forcing_samples(10, 4, len(receive), **link, draws=10_000)
    shares = np.linspace(0.02, 0.98, 25)
    for stream in range(4):
        assert stats.ks_2samp(plain[:, stream], drawn[:, stream]).pvalue > 1e-3
    law = amc.zero_forcing_law(10, 4, len(receive), **link, stream=1)
    # The 99.9% point of the Kolmogorov distance at this many draws.
    assert law.cdf(np.quantile(plain[:, 1], shares)) == pytest.approx(shares, abs=0.0195)


def test_receive_correlation_breaks_the_closed_form():
    first, second = (AmcBufferConfig.build("correlated", stream=k).snr_law() for k in range(2))
    assert np.divide([first.mean, second.mean], 10**3.3) == pytest.approx([0.151, 0.075], rel=0.02)
    levels = first.mean * np.linspace(0, 3, 100)
    distance = np.abs(first.cdf(levels) - stats.expon(scale=first.mean).cdf(levels)).max()
    assert distance == pytest.approx(0.075, abs=0.005)


def test_default_chain():
    chain = AmcBufferConfig().channel()
    expected = [0.02399, 0.05904, 0.23903, 0.46601, 0.20938, 0.00254]
    assert chain.probabilities == pytest.approx(expected, abs=5e-6)
    assert chain.transition[0, 1] == pytest.approx(0.13348781494456755)
    assert chain.transition[5, 4] == pytest.approx(0.05146434481681215)


@pytest.mark.parametrize(("snr_db", "receivers"), [(25, 4), (18, 7), (5, 40)])
def test_bins_and_error_rates_against_quadrature(snr_db, receivers):
    chain = amc.mode_chain(amc.zero_forcing_law(snr_db, 4, receivers), THRESHOLDS, doppler=5)
    law = stats.gamma(receivers - 3, scale=10 ** (snr_db / 10))
    stepped = chain.probabilities @ chain.transition
    assert stepped == pytest.approx(chain.probabilities, rel=1e-12, abs=0)
    for bin_ in range(4):
        snr = np.linspace(*chain.edges[bin_ : bin_ + 2], 20_001)
        errors = np.array([np.minimum(1, a * np.exp(-g * snr)) for _, a, g in amc.MODES])
        mass = integrate.simpson(law.pdf(snr), x=snr)
        means = integrate.simpson(errors * law.pdf(snr), x=snr) / mass
        assert chain.probabilities[bin_] == pytest.approx(mass, rel=1e-7, abs=0)
        assert chain.error_rates[bin_, 1:] == pytest.approx(means, rel=1e-6, abs=0)


@pytest.mark.parametrize(("snr_db", "limit"), [(5, 97), (15, 307), (25, 332), (35, 104)])
def test_fast_fading_is_refused_not_clipped(snr_db, limit):
    assert AmcBufferConfig(mean_snr_db=snr_db).channel().max_doppler == pytest.approx(limit, abs=1)
    with pytest.raises(InputError, match="doppler must be at most"):
        AmcBufferConfig(mean_snr_db=snr_db, doppler=limit + 1)


@pytest.mark.parametrize("snr_db", [-50, -10, 100])
def test_bins_that_underflow_still_form_a_chain(snr_db):
    chain = AmcBufferConfig(mean_snr_db=snr_db, doppler=0.01).channel()
    assert chain.transition.sum(axis=1) == pytest.approx(1)
    assert 0 <= chain.error_rates.min() <= chain.error_rates.max() <= 1


def test_a_complex_correlation_is_taken_as_it_is_or_from_a_file(tmp_path):
    np.savetxt(tmp_path / "matrix.txt", np.hstack([PAPER.real, PAPER.imag]))
    config = AmcBufferConfig(transmit_correlation=PAPER, stream=1)
    assert config == AmcBufferConfig(transmit_correlation=tmp_path / "matrix.txt", stream=1)
    assert config.snr_law().mean == pytest.approx(10**2.5 / 5.001, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "2 90.25 3.5\n4 53.4 0.376\n",
        "mode,packets,a,g\noff,0,0,0\nQPSK,2,90.25,3.5\n16-QAM,4,53.4,0.376\n",
        "n;g_n;a_n;Packets/frame;rate\n1;3,5;90,25;2;1/2\n2;0,376;53,4;4;3/4\n",
        "# packets g a\n2 3.5 90.25\n4 0.376 53.4\n",
    ],
)
def test_a_mode_table_from_a_file(tmp_path, text):
    path = tmp_path / "modes.csv"
    path.write_text(text)
    chain = AmcBufferConfig(modes=path).channel()
    assert chain.packets.tolist() == [0, 2, 4]
    assert chain.edges[1:] == pytest.approx(np.log([9025, 5340]) / [3.5, 0.376])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("packets,a,knee\n2,90.25,1.09\n4,53.4,10.2\n", "line 1: needs one column headed 'g'"),
        ("mode,packets,a,g\nA,2,3,0.5\nB,4,3,0.1\nTotal,6,6,0.6\n", "line 4: is the total"),
    ],
)
def test_a_faulty_mode_file_is_refused(tmp_path, text, words):
    path = tmp_path / "modes.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=words):
        AmcBufferConfig(modes=path)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"modes": [[1, 2]]}, "rows of 2 numbers"),
        ({"modes": [[2, 3, 1], [1, 3, 0.1]]}, "rising"),
        ({"modes": [[1.5, 3, 1]]}, "whole"),
        ({"modes": [[1, 3, 0]]}, "above 0"),
        ({"target_per": 1}, "target_per"),
        ({"receive_antennas": 3}, "at least transmit_antennas"),
        ({"stream": 4}, "stream"),
        ({"transmit_correlation": 1}, "below 1"),
        ({"transmit_correlation": np.eye(3)}, "4 x 4"),
        ({"transmit_correlation": [[1, 1j], [1]]}, "rows of equal length"),
        ({"receive_correlation": np.ones((4, 4))}, "positive definite"),
        ({"receive_correlation": np.triu(PAPER)}, "Hermitian"),
    ],
)
def test_bad_links_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        AmcBufferConfig(**fields)
