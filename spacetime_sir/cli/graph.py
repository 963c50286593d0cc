from typing import Any

from spacetime_sir.cli.inputs import given, map_options, print_reading, print_table
from spacetime_sir.cli.options import subcommand


@subcommand("graph", example="spacetime-sir graph --state all --by state")
@map_options
def command(**options: Any) -> None:
    """Print each pair of neighbours once, as region,neighbour."""
    from spacetime_sir.data.geography.maps import graph_for
    from spacetime_sir.data.ledger import Ledger
    from spacetime_sir.data.options import Options

    ledger = Ledger()
    graph = graph_for(Options(**given(options)), ledger)
    ledger.publish()
    print_reading(ledger.reading())
    print_table(graph.pairs())
