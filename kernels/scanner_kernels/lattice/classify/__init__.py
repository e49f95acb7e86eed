"""The verdicts on orbits of a lattice, reached on the host between calls of a stepper.

The plan, the tolerances and most criteria are those of `scanner_kernels.classify`. Cells run along the first
axis of every array, and no operation mixes them. Begin reading at `classifier.py`.
"""
