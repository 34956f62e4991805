"""The composite method for groups without covariates, from the values that are not zero."""
