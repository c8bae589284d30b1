"""Who may see and do what: accounts for people and for rigs."""
