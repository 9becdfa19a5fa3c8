import json
from pathlib import Path

import numpy as np
import pytest

from fadegym.analytic import beams

CASES = json.loads(Path(__file__).with_name("reference.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["call"])
def test_reference_value(case):
    result, expected = getattr(beams, case["call"])(**case["args"]), case["expect"]
    if isinstance(expected, dict):
        result, expected = [getattr(result, name) for name in expected], list(expected.values())
    np.testing.assert_allclose(result, expected, rtol=case["rtol"], atol=case["atol"])
