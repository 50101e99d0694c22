"""The audio that comes out: the loudspeaker's removal, the live stems, and a take's two passes."""
