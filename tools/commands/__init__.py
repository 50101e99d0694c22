"""One module for each command, with its `SETTINGS` class, the `OPTIONS` that it takes, and `execute(settings)`."""
