"""The default solver, `auto`, and `obk-cg`. Neither is in the paper."""
