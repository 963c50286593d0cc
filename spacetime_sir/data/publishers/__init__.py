"""Which column holds what, by a known layout or by ordinary names; and downloads."""
