"""The dispatches from which a storm can be ridden out."""
