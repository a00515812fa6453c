"""What a track carries beside its state: one file a mark."""
