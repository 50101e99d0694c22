"""Arrays as users describe them in files."""
