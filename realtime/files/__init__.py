"""Audio files, and what they say of their own channels."""
