"""What fits `MNLClassifier` and `MixedLogitClassifier`."""
