"""A page that plays a run back, and says why each track is there and each detection is not."""
