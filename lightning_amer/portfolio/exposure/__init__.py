"""The exposure of a netting set, and its CVA."""
