"""Values from quadrature in mpmath, each confirmed by a closed form at 120 digits."""

import pytest

from fadegym.analytic import urllc

CASES = [
    ("service_mellin", {"s": 0.5, "scheme": "mrt", "antennas": 1, "snr_db": 5}, 0.5831565750303997),
    (
        "service_mellin",
        {"s": -4, "scheme": "mrt", "antennas": 2, "snr_db": 5, "csi_error": 0.1},
        0.011724493065143556,
    ),
    (
        "service_mellin",
        {"s": -30.5, "scheme": "mrt", "antennas": 4, "snr_db": 0},
        1.2234210731418157e-06,
    ),
    (
        "service_mellin",
        {"s": -2.5, "scheme": "ostbc", "antennas": 2, "snr_db": 5},
        0.04384415591214675,
    ),
    (
        "service_mellin",
        {"s": -10, "scheme": "tas", "antennas": 3, "snr_db": 5},
        0.0002049288811009001,
    ),
    (
        "delay_bound",
        {"delay_slots": 1, "arrival_bits": 24, "scheme": "mrt", "antennas": 2, "snr_db": 5},
        1.28731159402841e-05,
    ),
    (
        "delay_bound",
        {"delay_slots": 3, "arrival_bits": 24, "scheme": "mrt", "antennas": 1, "snr_db": -2},
        0.0008620418707727354,
    ),
    (
        "delay_bound",
        {
            "delay_slots": 2,
            "arrival_bits": 24,
            "scheme": "mrt",
            "antennas": 3,
            "snr_db": 5,
            "csi_error": 0.1,
        },
        5.629099192241686e-16,
    ),
    (
        "delay_bound",
        {"delay_slots": 3, "arrival_bits": 100, "scheme": "ostbc", "antennas": 2, "snr_db": 5},
        4.349352507732237e-08,
    ),
    (
        "delay_bound",
        {"delay_slots": 3, "arrival_bits": 100, "scheme": "tas", "antennas": 2, "snr_db": 5},
        1.9702112764562973e-09,
    ),
    (
        "delay_bound",
        {
            "delay_slots": 3,
            "arrival_bits": 24,
            "scheme": "mrt",
            "antennas": 2,
            "snr_db": 5,
            "csi_error": 0,
            "blocklength": 168,
            "error_probability": 0.0001,
        },
        9.868456257387287e-09,
    ),
    (
        "delay_bound",
        {
            "delay_slots": 5,
            "arrival_bits": 120,
            "scheme": "mrt",
            "antennas": 2,
            "snr_db": 0,
            "csi_error": 0,
            "blocklength": 168,
            "error_probability": 0.01,
        },
        0.0001291715590964841,
    ),
    (
        "delay_bound",
        {"delay_slots": 5, "arrival_bits": 400, "scheme": "mrt", "antennas": 1, "snr_db": 0},
        1.0,
    ),
    (
        "effective_capacity",
        {"theta": 1, "scheme": "mrt", "antennas": 2, "snr_db": 5},
        1.6231033649164568,
    ),
    (
        "effective_capacity",
        {"theta": 10, "scheme": "ostbc", "antennas": 4, "snr_db": 10},
        1.1975544270244485,
    ),
    (
        "effective_capacity",
        {"theta": 0.1, "scheme": "tas", "antennas": 3, "snr_db": 0},
        0.9599840856387795,
    ),
]


@pytest.mark.parametrize(("call", "keywords", "expected"), CASES)
def test_reference_value(call, keywords, expected):
    assert getattr(urllc, call)(**keywords) == pytest.approx(expected, rel=1e-9, abs=0)
