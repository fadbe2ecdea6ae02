"""Tables, pictures and a page about finished runs. `comparison.py` puts them together.

A report is made from the `Table` of `tidy.py`, in which a setting without effect has no value, and `null` is a value
like any other. `vocabulary.py` has the names and units of the settings. `figures.py` is the template of a report's
script, and may import nothing of cfbeam. Users' text reaches it only through `repr`, and reaches LaTeX only through
`text.py`.

A single run of the command imports only `numbers.py` and `page.py`, so those must not need pandas or matplotlib.
"""
