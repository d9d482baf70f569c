"""The default method: Benders decomposition of each sample, from a greedy start and with local search."""
