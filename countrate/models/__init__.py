"""The estimators: each checks its options, builds a design and calls the numerics."""
