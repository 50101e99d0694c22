"""One hop of the analysis, its report, and the changes that can be made while it runs."""
