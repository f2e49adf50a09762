"""The results that can save and report themselves, and the functions that return them.

Start with `analysis`, which has `kb.analyze`. `study` has `kb.study`, and `load` reads either
result.
"""
