"""The live path: sources, ring buffer, worker and sinks."""
