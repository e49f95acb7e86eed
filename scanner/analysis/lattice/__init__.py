"""The theory of a map over space: its uniform fixed points and cycles, and their stability mode by mode.

Begin at `analysis.lattice_analysis`. The uniform states are those of an ordinary map, which `local` analyses.

- That map, and the multipliers of each mode at its cycles: `family`.
- Turing points: `crossings` along one axis, and `edge` for the edge of the stable region in a plane.
- The result: `records`. The dispersion relation that a figure shows: `dispersion`.
"""
