"""Whole jobs, callable from Python, assembled from components and files."""
