"""The results of the source papers, computed from this code: a module for each system."""
