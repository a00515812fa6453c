"""One module a Stone Soup role."""
