"""The experiments of `gtvv evaluate`, each with `report(talkers, rng, rooms)`."""
