"""Stepping a lattice as vector code for the processor.

`passes` cuts the local map at its operators. `layout` says where the sites lie in memory, `sweeps` builds
loops over them, `couplings` the operators, and `local_function` the passes. `procedure` joins these and the
`transfers` of its arguments into one function for each task, which `program` compiles and calls. The code
holds the space's sizes as constants, and its length does not depend on them.
"""
