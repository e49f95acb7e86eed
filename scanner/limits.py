"""Bounds on input, far above real use, so that a slip of the keyboard is refused and not attempted."""

MAX_DIMENSION = 64
MAX_PARAMETERS = 256
MAX_SITES = 512 * 512
MAX_LINKS = 2**22
MAX_LINK_FILE_BYTES = 128 * 2**20
MAX_TANGENTS = 256
MAX_FRAME_VALUES = 2**24
"""Of the spectrum over a space: its exponents times the numbers of a state."""
MAX_AXES = 8
MAX_AXIS_POINTS = 10**7
MAX_CELLS = 10**11
MAX_STEPS = 10**9
"""For each of `transient` and `steps`. Their sum still fits the kernels' 32-bit counters."""
MAX_PERIOD = 10**5
MAX_PATIENCE = 1024
MAX_SEED = 2**63 - 1
MAX_REPLICATES = 10**6
"""A replicate's number travels with the parameters, so it must be exact in float32."""
MAX_NAME_LENGTH = 200
MAX_NOISES = 64
MAX_MEASURES = 64
MAX_SAMPLES = 10**6
MAX_STARTS = 1024
MAX_FILE_BYTES = 2 * 2**20
"""Of a scan file: room for an axis of 100,000 listed values."""
MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 100
"""Levels of brackets inside one another."""
MAX_FORMULA_CHARACTERS = 200_000
"""Of all the formulas of one scan file together."""
MAX_LIMIT_CYCLE = 256
"""The steps of a fractional map's limit cycle times its variables. The work grows as the cube of this."""
