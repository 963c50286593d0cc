from spacetime_sir.cli.inputs import Inputs, input_options, print_table
from spacetime_sir.cli.options import subcommand


@subcommand("data", example="spacetime-sir data us-counties.csv --state SC --start 2020-04-02")
@input_options
def command(inputs: Inputs) -> None:
    """Print the cleaned counts as region,date,cases,deaths.

    Counts are new in each period, which is dated by its last day, and empty where they are missing. Expected counts
    and the ranges of suppressed ones get further columns. How each file was read, and each repair, is told on stderr.
    """
    panel = inputs.read()
    further = {"expected": panel.expected, "least": panel.least_cases, "most": panel.most_cases}
    asked = inputs.arguments.keys() & {"expected", "strata", "suppressed"}
    print_table(panel.to_frame().assign(**{name: x.ravel() for name, x in further.items() if asked and x is not None}))
