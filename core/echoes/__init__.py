"""One source's GTVV, and the pursuit of the echoes in it."""
