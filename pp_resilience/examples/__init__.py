"""The test systems of the five papers and of the demo, ready to plan."""
