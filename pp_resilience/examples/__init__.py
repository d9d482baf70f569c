"""The test systems of the five papers, ready to plan."""
