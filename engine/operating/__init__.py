"""How a design fares: its power, its time and its cost, before a test and during it."""
