"""Learning agents. The only part of fadegym that imports torch."""
