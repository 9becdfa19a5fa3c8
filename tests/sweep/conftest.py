import json

import pytest


@pytest.fixture
def sweep_file(tmp_path, monkeypatch):
    """Writes a small sweep with these keys changed, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def write(name="grid.json", **keys):
        small = {"env": "AmcBuffer", "policies": ["thresholds"], "set": {"capacity": 8}}
        document = {**small, "steps": 30_000, **keys}
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(
            json.dumps({k: v for k, v in document.items() if v is not None})
        )
        return name

    return write
