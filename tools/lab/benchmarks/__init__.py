"""The parts of `gtvv bench`, each with `report(args)`. Compare ratios within a run, not times between runs."""
