"""The planners, a folder each, and what they share."""
