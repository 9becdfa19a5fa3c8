"""`fadegym analyze`."""

import argparse

from fadegym.baselines.suite import suite_of
from fadegym.cli import options as shared
from fadegym.envs import catalogue
from fadegym.reports import records
from fadegym.reports.table import Table, render, scenario_title


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("env", help="an environment, such as MulticastSchedule")
    shared.add_shared(parser)


def run(options: argparse.Namespace) -> None:
    entry = catalogue.find(options.env)
    config = entry.configure(**shared.fields(options, entry))
    values = suite_of(entry).analyze(config)
    if options.json:
        print(records.to_json("analysis", records.analysis_record(entry.id, config, values)))
    else:
        rows = [[name, f"{value:.6g}"] for name, value in values.items()]
        title = scenario_title(entry.id, config.changes())
        print(render(Table(title, ["quantity", "value"], rows, [])))
