"""The lattice of item subsets, on which rankings are paths and RUMs are flows."""
