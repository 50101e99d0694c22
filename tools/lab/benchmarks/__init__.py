"""The parts of `gtvv bench`, each with a `report`. Compare ratios within a run, not times between runs."""
