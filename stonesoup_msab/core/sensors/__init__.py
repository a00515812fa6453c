"""A scan as arrays: what was measured, who looked, and which detections lie near a state."""
