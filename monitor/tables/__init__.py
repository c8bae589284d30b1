"""Reading life data from files, as labs keep them. `reader.read` is the way in.

    text, workbook, ods, xls, json_files, in_memory    give rows of cells
    frame                         finds the heading and the body among those rows
    dates                         puts ages in the place of start and end dates
    layouts, roles, unused        pick out the cells that describe each unit, and warn of the rest
    starts, spans                 judge what a column of starts may mean
    entries, statuses             turn those cells into `UnitRecord`s

`model` has the types that pass between these steps. `column`, `numbers`, `words` and `age_units`
say what cells and headings look like.

What can be told from names and contents is worked out, and each step adds what it took the file to
mean to a list of sentences, `understood`, for the user to check. What could be read in two ways is
an error that names the row or the column, and the flag that settles it.
"""
