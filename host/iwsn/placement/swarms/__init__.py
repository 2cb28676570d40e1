"""The paper's three algorithms, and the fitness that they minimise."""
