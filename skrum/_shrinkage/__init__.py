"""What fits `ShrunkRUMClassifier`: its two methods, and the choice of its penalty."""
