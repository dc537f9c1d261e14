"""What every solver shares: inputs, options, the loop, convergence and the result."""
