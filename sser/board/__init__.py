"""Board reliability: heat, vibration fatigue and placement."""
