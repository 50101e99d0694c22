"""Changes to a running service: where they come in, and where they are kept."""
