"""The options that the commands share."""

import argparse
from typing import Any

from fadegym import _documents, _literals
from fadegym.envs.catalogue import Entry


def add_shared(parser: argparse.ArgumentParser, config_help: str = "") -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set a field of the scenario, or preset=NAME; may be repeated, and wins over --config",
    )
    parser.add_argument(
        "--config", metavar="FILE", help=config_help or "a TOML or JSON file of fields"
    )
    parser.add_argument("--seed", type=_literals.parse, default=0, help="default 0")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def fields(options: argparse.Namespace, entry: Entry) -> dict[str, Any]:
    """The scenario's keywords, from `--config` and then `--set`."""
    given: dict[str, Any] = {}
    if options.config is not None:
        given = _documents.anchored(_documents.read_document(options.config), entry, options.config)
    return given | _literals.assignments(options.set)
