"""A kernel that is compiled ahead for other types than a fit passes would be compiled twice."""

import pytest
import small_map

import spacetime_sir as sts
from spacetime_sir.inference.diagnostics import criteria, summaries
from spacetime_sir.inference.latent import families, first_run, predictor
from spacetime_sir.inference.latent.additive import gaussian, likelihood
from spacetime_sir.inference.latent.general import moves

ADDITIVE = (likelihood.log_likelihood, gaussian.remainder, predictor._main_effects, families.to_log_densities)
DIAGNOSTICS = (criteria.terms_of, summaries._rank_diagnostics)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("interaction", "kernels"), [(None, ADDITIVE + DIAGNOSTICS), ("IV", [moves.run_chain])], ids=["additive", "general"]
)
def test_a_first_run_compiles_ahead_what_a_fit_calls(interaction, kernels):
    models = [sts.RiskModel(), sts.RiskModel(interaction=interaction)]
    panel = small_map.simulated_risks(models[0]).panel
    first_run.compile_ahead(model._latent(panel) for model in models)
    ahead = [list(kernel.signatures) for kernel in kernels]
    with pytest.warns(sts.ConvergenceWarning):
        sts.fit(models[1], panel, seed=1, draws=20)
    assert all(ahead)
    assert [kernel.signatures for kernel in kernels] == ahead
