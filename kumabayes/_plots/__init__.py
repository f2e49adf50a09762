"""The plots, each a function that draws on Matplotlib axes. `kumabayes/plots.py` lists them.

Start with `evidence`, which works out the fit and its bands from an analysis, and `series`, which
chooses the curves to draw. `canvas` and `times` hold the colours and the axes that all plots share.
"""
