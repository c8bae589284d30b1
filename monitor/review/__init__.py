"""For reviewers: the log in words, checks of it, signed checkpoints, and reports."""
