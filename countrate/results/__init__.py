"""What every estimator returns, and what follows from rates and their covariance."""
