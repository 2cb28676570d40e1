"""The paper's experiments, run again, and its future work: the Pareto front."""
