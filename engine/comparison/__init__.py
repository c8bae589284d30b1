"""How much longer one group lasts, from all the data: Weibull fits, survival curves and logrank.

These describe the data. No verdict depends on them, and nothing runs them for each event.
"""
