"""From ids and names to regions, and from boundaries or lists of neighbours to a graph."""
