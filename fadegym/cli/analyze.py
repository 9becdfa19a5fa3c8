"""`fadegym analyze`."""

import argparse

from fadegym.cli import options as shared
from fadegym.envs import catalogue
from fadegym.evaluation.measure import analysis
from fadegym.reports import records
from fadegym.evaluation.table import Table, render, scenario_title


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("env", help="an environment, such as MulticastSchedule")
    shared.add_shared(parser)


def run(options: argparse.Namespace) -> None:
    entry = catalogue.find(options.env)
    found = analysis(entry, shared.fields(options, entry))
    if options.json:
        print(records.to_json("analysis", records.analysis_record(entry.id, found)))
    else:
        rows = [[name, f"{value:.6g}"] for name, value in found.values.items()]
        title = scenario_title(entry.id, found.config.changes() | found.options)
        print(render(Table(title, ["quantity", "value"], rows, [])))
