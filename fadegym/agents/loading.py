"""Trained agents as actors."""

from typing import Any

from fadegym.envs.catalogue import Entry


def ships_for(entry: Entry, config: Any) -> bool:
    """Whether a shipped agent was trained on this very scenario."""
    return False
