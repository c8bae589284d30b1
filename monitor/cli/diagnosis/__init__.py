"""The checks of `precede doctor`: a module for each part of a set-up that can be wrong."""
