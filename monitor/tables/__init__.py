"""Life data in files, as labs keep it.

    bytes -> rows of cells -> a heading and a body -> a layout -> entries

What can be told from names and contents is worked out, and reported. What could be read in two
ways is an error that names the row or the column, and the flag that settles it.
"""
