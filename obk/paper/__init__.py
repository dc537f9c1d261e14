"""All that Liang and Li define (arXiv:2401.00672v4). Start at `obk_rcm`, which is Algorithm 4."""
