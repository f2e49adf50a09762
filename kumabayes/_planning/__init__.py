"""Questions about a test that has not been run.

Start with `assessment`, which gives a plan's expected failures, duration and precision at the
values in `truth`. `expected` computes those, by quadrature over `ranks` or by simulation. `best`
and `search` choose the removals, `ranking` compares given plans, and `demonstration` sizes a test
that is to show a reliability.
"""
