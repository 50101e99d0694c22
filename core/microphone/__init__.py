"""What the microphone does to a plane wave. No other folder knows how a direction becomes channels."""
