"""A whole take, heard twice: once to learn who is there, and once to give each a track."""
