"""Where frames go. No sink may hold up the worker."""
