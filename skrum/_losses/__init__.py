"""What `RUMClassifier` minimises. A loss owns its value, its dual set and its bound."""
