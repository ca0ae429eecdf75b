"""`RiskHeterogeneity`: the estimator for any target, apart from a study."""
