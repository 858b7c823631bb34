"""Questions put to choice data and to fitted models."""
