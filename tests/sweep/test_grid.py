import json
import shutil
import sys
from pathlib import Path

import pytest

from fadegym.sweep.grid import read_sweep

TOML = """# Two systems
seeds = 2
policies = ["random"]

[grid]
capacity = [2, 3]

[[scenarios]]
env = "AmcBuffer"
policies = ["thresholds", "optimal"]
grid.mean_snr_db = [20, 25.5]

[[scenarios]]
env = "AccessPoint"
seeds = [7]
set.capacity = 1
"""


def keys(name, **overrides):
    return [point.cell.key for point in read_sweep(name, overrides, 0)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scenarios_add_to_the_top_level(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    points = read_sweep(str(tmp_path / "a.toml"), {}, 0)
    assert [(*p.shown.values(), p.label, p.cell.seed) for p in points] == [
        *(
            (capacity, snr, policy, seed)
            for capacity in (2, 3)
            for snr in (20, 25.5)
            for policy in ("thresholds", "optimal")
            for seed in (0, 1)
        ),
        (1, 10.0, "random", 7),
    ]


def test_the_command_line_fixes_fields_and_moves_seeds(sweep_file):
    name = sweep_file(grid={"doppler": [10, 20]}, seeds=2, policies=None)
    points = read_sweep(name, {"doppler": 30}, 5)
    assert {point.shown["doppler"] for point in points} == {30}
    assert {point.cell.seed for point in points} == {5, 6}
    assert [point.label for point in points[::2]] == ["thresholds", "snr-map", "optimal"]


def test_a_key_follows_the_meaning_of_a_cell(sweep_file):
    (usual,) = keys(sweep_file())
    assert keys(sweep_file(set={"capacity": 8.0, "mean_snr_db": 25}, seeds=[0, 0])) == [usual]
    changes = {"steps": 5}, {"seeds": [1]}, {"policies": "optimal"}, {"set": {"capacity": 9}}
    assert len({usual, *(keys(sweep_file(**change))[0] for change in changes)}) == 5


def test_files_count_by_their_contents_and_start_from_the_sweep(sweep_file):
    name = sweep_file("a/s.json", env="VideoTrace", set={"traces": "t"}, policies=["agent.npz"])
    Path("a/t").mkdir()
    Path("a/t/one.txt").write_text("0 1.5\n1 2.5\n2 3.5\n")
    Path("a/agent.npz").write_text("first")
    first = keys(name)
    shutil.copytree("a", "b")
    assert keys("b/s.json") == first
    Path("a/agent.npz").write_text("second")
    Path("b/t/one.txt").write_text("0 1.5\n1 2.5\n2 9.5\n")
    assert len({*first, *keys(name), *keys("b/s.json")}) == 3


def test_training_runs_have_a_grid_of_their_own(sweep_file):
    run = {"algo": "dqn", "steps": 100, "grid": {"hidden": [[8], [8, 8]]}}
    points = read_sweep(sweep_file(policies=None, train=[run]), {}, 0)
    assert [p.label for p in points] == ["dqn:steps=100,hidden=[8]", "dqn:steps=100,hidden=[8,8]"]
    assert points[1].shown["train_hidden"] == [8, 8]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"env": None}, "must name its environment"),
        ({"env": "AmcBufer"}, "did you mean 'AmcBuffer'"),
        ({"seed": 3}, "did you mean 'seeds'"),
        ({"scenarios": [{"grids": {}}]}, "did you mean 'grid'"),
        ({"scenarios": []}, "scenarios must be"),
        ({"grid": {"dopler": [1]}}, "did you mean 'doppler'"),
        ({"grid": {"doppler": 1}}, "must be a list"),
        ({"grid": {"doppler": []}}, "must be a list"),
        ({"grid": {"doppler": [1, "2,5"]}}, "doppler must be"),
        ({"grid": {"capacity": [1]}}, "both fixed and in the grid"),
        ({"grid": {"preset": ["x"]}}, "unknown preset"),
        ({"grid": [1]}, "grid must be a table"),
        ({"set": {"stream": 9}}, "stream"),
        ({"policies": ["treshold"]}, "did you mean 'thresholds'"),
        ({"policies": ["thresholds:targt=1"]}, "did you mean 'target'"),
        ({"policies": ["runs/none"]}, "no file or folder"),
        ({"policies": [3]}, "policies must be"),
        ({"seeds": [-1]}, "seeds must be"),
        ({"seeds": []}, "seeds"),
        ({"steps": 0}, "steps must be"),
        ({"train": [{"algo": "sac"}]}, "continuous"),
        ({"train": [{"learning_rat": 1}]}, "did you mean 'learning_rate'"),
        ({"seeds": 1000, "grid": {"doppler": [*range(1, 102)]}}, "the limit is 100,000"),
        ({"format_version": 2}, "format_version 2"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(cli, sweep_file, tmp_path, change, cause):
    status, out, err = cli("sweep", sweep_file(**change))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert len([*tmp_path.iterdir()]) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give one sweep file"),
        ("grid.json --out a.xlsx", "ends in .csv"),
        ("--config grid.json --out mine.csv", "is not a sweep's table"),
        ("grid.json --workers 0", "workers must be"),
        ("grid.json --scheduler tcp://127.0.0.1:1", 'pip install ".[cluster]"'),
    ],
)
def test_a_mistake_in_the_options_loses_nothing(cli, sweep_file, monkeypatch, words, cause):
    sweep_file()
    monkeypatch.setitem(sys.modules, "distributed", None)
    Path("mine.csv").write_text("a,b\n")
    status, _, err = cli("sweep", *words.split())
    assert (status, cause in err, Path("mine.csv").read_text()) == (2, True, "a,b\n")


def test_a_dry_run_counts_and_writes_nothing(cli, sweep_file, tmp_path):
    status, out, _ = cli("sweep", sweep_file(seeds=3), "--dry-run", "--json")
    assert (status, json.loads(out)["missing"], len([*tmp_path.iterdir()])) == (0, 3, 1)
