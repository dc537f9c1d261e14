"""What the notebooks share: problems, recorded runs, tables, figures and claims."""
