"""The audio that comes out: the removal of the loudspeaker and the late room, the stems, and a take's passes."""
