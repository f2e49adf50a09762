"""`kb.load`."""

import os

from kumabayes._analysis.analysis import BaseAnalysis
from kumabayes._results.analysis import Analysis
from kumabayes._results.study import Study
from kumabayes._saving.saving import restore


def load(path: str | os.PathLike[str]) -> Analysis | Study:
    """Open a result that `.save(path)` wrote. The file is read whole, and closed.

    Nothing in the file is run, and PyMC is not imported. A family made from a formula comes back
    from the file. If you wrote a family in Python, make it again before loading. A quantity that
    was a Python function keeps its label and its results.

    Args:
        path: The netCDF file.

    Returns:
        The `Analysis` or the `Study`, equal to the one that was saved.

    Raises:
        InputError: The file is missing, cut off, not from kumabayes or in a newer format, or its
            family is not registered.

    Examples:
        >>> import pathlib, tempfile
        >>> analysis = kb.analyze(kb.datasets.shasta(), kb.Model("kumaraswamy"), methods="mle")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     analysis.save(path := pathlib.Path(folder, "shasta.nc"))
        ...     kb.load(path) == analysis
        True
    """
    found = restore(path)
    return Analysis(**vars(found)) if isinstance(found, BaseAnalysis) else Study(**vars(found))
