"""Each source's own audio, from a beam that adds its echoes in and keeps the other sources out."""
