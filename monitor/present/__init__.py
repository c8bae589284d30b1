"""What pages and commands both show: charts as SVG, and figures as phrases.

Every label is escaped, and no meaning rests on colour alone.
"""
