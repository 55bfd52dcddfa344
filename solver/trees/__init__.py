"""The highest rate without coding: weighted trees that share the network's capacities."""

from braidcast.solver.trees.solve import with_trees

__all__ = ["with_trees"]
