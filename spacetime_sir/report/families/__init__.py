"""What one family of models adds to the report.

A module here is named after a package of ``spacetime_sir.models``, and is used when a fit's model comes from it.
It defines any of:

    sections(results) -> list[Section]    One with a standard section's title is appended to that section.
    opening_sections(results)             The same, but before the standard sections.
    omitted(results) -> list[str]         The titles of standard sections to leave out.
    facts(results) -> list[Fact]          Headline figures, in place of those on the spatial effect.
    findings(results) -> list[Callout]    Shown at the top of the page.
    headline(results) -> str              The opening sentence, if the best fit is of this family; "" for the usual.
    tables(results) -> dict               Each is written beside the page as NAME.csv.
    meaning(fit, parameter) -> str        A few words for the table of parameters.
    remedy(fit, check) -> str             The flag that may mend a row of ``check`` that failed; "" if there is none.

A family with no module gets the standard sections, and a figure of each quantity in ``Fit.series``.

A family with a whole page of its own is a package. Its module that is named as ``page`` in run.json defines
``load_page(folder, record) -> Page``, as those in ``report.pages`` do.
"""
