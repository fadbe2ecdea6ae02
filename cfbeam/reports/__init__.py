"""Tables, pictures and a page about finished runs.

A report is made from the `Table` of `tidy.py`, in which a setting without effect has no value, and `null` is a value
like any other. `words.py` has the names and units of the settings; one that it lacks goes by its key. `figures.py` is
the template of a report's script, and may import nothing of cfbeam. Users' text reaches it only through `repr`, and
reaches LaTeX only through `text.py`.
"""
