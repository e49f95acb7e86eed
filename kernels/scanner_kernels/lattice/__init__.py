"""Maps over space: one local map at every site of a lattice or a graph, coupled by linear operators."""
