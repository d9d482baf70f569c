"""The DC network, dispatch of damaged grids, bus splits, worst-case search and Monte Carlo assessment."""
