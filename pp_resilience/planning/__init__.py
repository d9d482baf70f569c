"""The five planning models, and the algorithms that they share."""
