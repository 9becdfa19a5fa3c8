"""Train the shipped agents with their tuned settings, and score each against its target.

    python benchmarks/agents.py AmcBuffer BeamSchedule:three-beam --ship
    python benchmarks/agents.py VideoTrace --train-traces A --test-traces B --chunk-sizes C.csv

Every training seed runs `fadegym train` in a folder under --out, so an interrupted benchmark goes
on where it stopped. The scores are on traffic that training and tuning never draw. Each scenario's
result is written to --out as soon as it is known; --ship copies seed 0's weights into the package.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import contextlib
import json
import shutil
import sys
from pathlib import Path

import fadegym
from fadegym import _files, cli
from fadegym.agents import loading, runs
from fadegym.envs import catalogue

EVALUATION_SEED = 777


def values(result, *policies):
    """Simulated values only: their common traffic cancels most of the noise between them."""
    headline = result.metrics[0].name
    return [result.row(policy).evaluation.metrics[headline].mean for policy in policies]


def budget_used(result, agent):
    return result.row(agent).evaluation.metrics[result.budget.metric].mean / result.budget.limit


def near_optimum(result, agent):
    paper, optimum, own = values(result, result.reference, "optimal", agent)
    share = (paper - own) / (paper - optimum)
    return share >= 0.9, f"{share:.1%} of the way from {result.reference} to optimal (target 90%)"


def matches(baseline=None, factor=1.0, budget=1.0):
    def judge(result, agent):
        rival = baseline or result.best
        own, theirs = values(result, agent, rival)
        higher = result.metrics[0].higher_is_better
        met = own >= factor * theirs if higher else own <= factor * theirs
        text = f"{own / theirs:.3f} x {rival}'s {theirs:.4g} (target {factor:g})"
        if result.budget:
            used = budget_used(result, agent)
            met, text = met and used <= budget, f"{text}, {used:.1%} of the budget"
        return met, text

    return judge


def fixed_rate(result, agent):
    met, text = matches("lagrangian", 1.1, budget=1.02)(result, agent)
    return met and budget_used(result, agent) >= 0.98, text


def qoe(result, agent):
    own, theirs = values(result, agent, result.best)
    return own >= 0.925, f"target 0.925; {result.best} {theirs:.4g}"


TARGETS = {
    "MulticastSchedule": matches("longest-wait"),
    "DualMulticast": matches(),
    "MulticastPower": matches("constant"),
    "MulticastPower:heterogeneous": matches("constant"),
    "FixedRateMulticast": fixed_rate,
    "AmcBuffer": near_optimum,
    "AccessPoint": near_optimum,
    "Urllc": near_optimum,
    "BeamSchedule": matches(),
    "BeamSchedule:three-beam": near_optimum,
    "BeamAdmission": matches(),
    "BeamAdmission:three-beam": near_optimum,
    "VideoSon": matches("best-constant"),
    "VideoTrace": qoe,
}


def train(name, fields, seed, folder):
    settings = [word for key, value in fields.items() for word in ("--set", f"{key}={value}")]
    with contextlib.redirect_stdout(sys.stderr):
        status = cli.main(["train", name, *settings, "--seed", str(seed), "--out", str(folder)])
    if status:
        sys.exit(status)
    return runs.read_record(folder)


def score(scenario, options):
    name, _, preset = scenario.partition(":")
    stem = scenario.replace(":", ".")
    trained_on = tested_on = {"preset": preset} if preset else {}
    if name == "VideoTrace":
        trained_on = {"traces": options.train_traces, "chunk_sizes": options.chunk_sizes}
        tested_on = {**trained_on, "traces": options.test_traces}
    folders = {f"seed {seed}": options.out / f"{stem}-{seed}" for seed in options.seeds}
    records = [
        train(name, trained_on, seed, folder)
        for seed, folder in zip(options.seeds, folders.values(), strict=True)
    ]
    if options.ship:
        shipped = loading.SHIPPED / loading.shipped_name(catalogue.find(name), preset)
        with _files.replacing(shipped) as draft:
            shutil.copyfile(folders["seed 0"] / runs.AGENT, draft)
    result = fadegym.bench(name, folders, seed=EVALUATION_SEED, steps=options.steps, **tested_on)
    print(result, file=sys.stderr)
    rows = []
    for label, record in zip(folders, records, strict=True):
        met, verdict = TARGETS[scenario](result, label)
        estimate = result.row(label).evaluation.metrics[result.metrics[0].name]
        rows.append(
            {
                "command": record["command"],
                "cpu_seconds": record["curve"][-1]["seconds"],
                "metric": result.metrics[0].name,
                **{key: getattr(estimate, key) for key in ("mean", "low", "high")},
                "met": bool(met),
                "verdict": verdict,
            }
        )
    _files.write_text(options.out / f"{stem}.json", json.dumps(rows, indent=2))
    for row in rows:
        interval = f"{row['mean']:.4g} [{row['low']:.4g}, {row['high']:.4g}]"
        print(
            f"| `{row['command']}` | {row['cpu_seconds']:.0f} CPU-s | {row['metric']} {interval} "
            f"| {row['verdict']} | {'met' if row['met'] else 'MISSED'} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scenarios", nargs="*", metavar="ENV[:PRESET]", help="by default all")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=Path("runs/agents"))
    parser.add_argument("--steps", type=float, help="of each evaluation")
    parser.add_argument("--ship", action="store_true")
    for option in ("--train-traces", "--test-traces", "--chunk-sizes"):
        parser.add_argument(option, help="for VideoTrace")
    options = parser.parse_args()
    has_traces = options.train_traces and options.test_traces and options.chunk_sizes
    scenarios = options.scenarios or [key for key in TARGETS if has_traces or key != "VideoTrace"]
    if unknown := set(scenarios) - set(TARGETS):
        parser.error(f"unknown scenario {unknown.pop()}; allowed: {', '.join(TARGETS)}")
    if "VideoTrace" in scenarios and not has_traces:
        parser.error("VideoTrace needs --train-traces, --test-traces and --chunk-sizes")
    if options.ship and 0 not in options.seeds:
        parser.error("--ship needs seed 0")
    for scenario in scenarios:
        score(scenario, options)


if __name__ == "__main__":
    main()
