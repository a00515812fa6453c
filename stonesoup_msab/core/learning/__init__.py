"""What the records of scans show about the sensors."""
