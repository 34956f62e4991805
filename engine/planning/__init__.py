"""From a job's options and a dataset to the model that the kernels are given."""
