"""Stepping a lattice as vector code for the processor.

`passes` cuts the local map at its operators. `layout` says where the sites lie in memory, `sweeps` builds
loops over them, and `couplings` the operators. `procedure` joins these into one function for each task, which
`program` compiles and calls. The code holds the space's sizes as constants, and its length does not depend on
them.
"""
