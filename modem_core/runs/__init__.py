"""From a run file to its results."""
