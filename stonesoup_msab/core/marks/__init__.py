"""What tracks are called, and how often each reports."""
