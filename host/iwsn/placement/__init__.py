"""Models, evaluator, solvers and routes: from a Site to a Plan."""
