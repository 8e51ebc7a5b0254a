"""The normalised density that the estimators measure the posterior against."""
