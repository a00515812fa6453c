"""Learning the sensors and the targets from a recording, with no truth."""
