"""Saved trackers: their format, and the migrations from earlier ones."""
