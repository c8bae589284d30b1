"""Small tools that know nothing of experiments: errors, JSON, files, addresses and checks."""
