"""The AC optimal power flow of one state, and the interior-point method that solves it."""
