"""What the echoes say of the room: range and walls."""
