"""The statistics of the tests on the lattice. Each gives a path a value at each stage."""
