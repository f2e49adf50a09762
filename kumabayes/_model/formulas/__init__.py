"""Formulas: read from text, and turned into arithmetic that keeps its digits in both tails.

Start with `compiler`, which runs the steps in order. `parser` reads the text into a tree.
`calculus` turns the tree into `terms` and differentiates them, while `algebra` removes
subtractions. `lowering` writes the result in logs, and `program` evaluates it.
"""
