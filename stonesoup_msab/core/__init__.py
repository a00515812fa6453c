"""The mathematics, on float arrays. Nothing here knows Stone Soup."""
