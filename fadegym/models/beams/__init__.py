"""Hierarchical beamforming: trees of beams, the antenna array, and codebooks for a cell."""

from fadegym.models.beams.antenna import AntennaArray
from fadegym.models.beams.codebook import Cell, Codebook, build_codebook
from fadegym.models.beams.tree import BeamTree, regular_tree

__all__ = ["AntennaArray", "BeamTree", "Cell", "Codebook", "build_codebook", "regular_tree"]
