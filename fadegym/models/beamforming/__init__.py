"""Max-min fair multicast beamformers, after Raghu, Panju and Sharma."""

from fadegym.models.beamforming._api import Beamformer, solve
from fadegym.models.beamforming._problem import MAX_STREAMS, SCHEMES

__all__ = ["MAX_STREAMS", "SCHEMES", "Beamformer", "solve"]
