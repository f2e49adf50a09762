"""Models, plans and studies from TOML files.

Start with `model_file`, whose `Settings` the commands share, and `study_file`. `settings` makes a
plan or a model from one table, and `under_plan` puts such a plan on the sample of a file.
"""
