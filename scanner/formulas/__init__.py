"""Formulas typed as in a paper, turned into array operations from a fixed list. No text is run as code.

The `lexer` splits the text. The `resolver` looks its words up in the `symbol_table`, and with `indices`,
`sites` and `implicit_products` decides what print leaves unsaid. The `parser` builds a tree, from which
`program` makes a list of the `operations`. `measures` adds the functions of a whole orbit.
`diagnostics` words the refusals.
"""
