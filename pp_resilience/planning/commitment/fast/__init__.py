"""The default method: a multi-cut L-shaped (Benders) decomposition of each sample."""
