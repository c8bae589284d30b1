"""The HTTP API and the pages.

`app` puts the routes together: `api`, `reports` and `health` answer programs, and `pages`, `forms`
and `login` answer browsers. They share `guard` (who may ask), `bodies` (reading requests) and
`rendering` (templates). Whatever the command line also needs belongs in a lower layer.
"""
