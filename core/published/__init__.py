"""The method of Kitic and Daniel (arXiv 2110.06304) and its two baselines."""
