"""From files to a Panel, one way: tables, publishers, geography, counts, values. ``reading`` runs them in order."""
