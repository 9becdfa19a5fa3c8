"""A grid of scenarios, policies and seeds, run into one table: `fadegym sweep`."""
