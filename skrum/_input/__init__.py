"""From the caller's X, y and weights to slates of indices. Labels stop here."""
