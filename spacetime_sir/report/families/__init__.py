"""What one family of models adds to the report.

A module here is named after a package of ``spacetime_sir.models``, and is used when a fit's model comes from it.
It defines any of the functions that ``report.hooks.Family`` lists.

A family with no module gets the standard sections, and a figure of each quantity in ``Fit.series``.

A family with a whole page of its own is a package. Its module that is named as ``page`` in run.json defines
``load_page(folder, record) -> Page``, as those in ``report.pages`` do.
"""
