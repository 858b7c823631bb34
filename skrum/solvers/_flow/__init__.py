"""The lattice-flow solver and its parts."""
