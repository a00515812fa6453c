"""Targets that are large enough to give a sensor several detections in one look."""
