"""Results on a screen: tables as text or HTML, labelled arrays, and progress.

Start at `grid.Grid`, the table that every result prints itself with.
"""
