"""Sensors, models and scans, and the step from Stone Soup objects to arrays."""
