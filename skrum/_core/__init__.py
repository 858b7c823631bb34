"""Slate tables, ranking mixtures and subset-lattice kernels. Items are indices here."""
