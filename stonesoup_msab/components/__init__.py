"""Stone Soup components, by role."""
