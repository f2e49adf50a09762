"""Analyses and studies as netCDF files.

Start with `saving`, which writes and reads a file and holds the format's version. `layout` says
where each part of a result goes, and `netcdf` stores any text and any name safely.
"""
