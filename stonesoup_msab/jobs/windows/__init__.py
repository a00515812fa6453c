"""A long recording, cut into windows of time that are tracked apart and joined."""
