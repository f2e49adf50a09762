"""The command line: flags in, text out.

Start at `main`, which builds the parser and turns errors into exit statuses. Each command is a
module with `add_arguments` and `run`. They share `options` (the flags), `repeats` (a flag given
twice), `inputs` (from flags to a model and a sample) and `output` (printing and writing).
"""
