"""Derivatives, Newton's method, quadrature and roots, for batches. Nothing here knows of lifetimes.

Start with `jets`, which carry derivatives through ordinary arithmetic. `newton` finds the maximum
of a `surface`, `grid` lays nodes about it, and `quadrature` refines those until an integral is
accurate. `namespace` has `xp`, the functions that families are written in. docs/architecture.md has
a glossary.
"""
