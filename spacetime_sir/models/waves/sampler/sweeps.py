"""One chain's Gibbs sweeps: the shared parameters given the waves, then each region's waves given all else."""

from typing import NamedTuple

import numpy as np

from spacetime_sir.inference.compiled_mixtures import Proposal
from spacetime_sir.inference.mixtures import Mixture
from spacetime_sir.models.waves.curves import MU
from spacetime_sir.models.waves.likelihood import is_coupled, log_likelihood
from spacetime_sir.models.waves.problem import Problem
from spacetime_sir.models.waves.sampler.block import CURVE, block_of, draw_own_spatial_error
from spacetime_sir.models.waves.sampler.pooling import move_centred, move_non_centred
from spacetime_sir.models.waves.sampler.region_moves import move_region
from spacetime_sir.models.waves.sampler.shared_moves import draw_spatial_errors, move_incubation, slice_errors
from spacetime_sir.models.waves.sampler.state import State, Trace, copy_into, refresh_curves
from spacetime_sir.models.waves.spatial_errors import Network
from spacetime_sir.numerics.compiled import internal, kernel


class Tuning(NamedTuple):
    """How the moves are made. It is the same for all chains, and stays fixed while draws are kept."""

    step_sizes: np.ndarray  # Of each region's leapfrog.
    updates: np.ndarray  # Of each region, in a sweep.
    slice_widths: np.ndarray  # Of each error parameter.
    thinning: int  # Sweeps for each draw.


class Proposals(NamedTuple):
    """Those of all the regions, end to end."""

    joined: Proposal  # Its ``whitening`` is flat.
    offsets: np.ndarray  # Where each region's components begin.

    @classmethod
    def of(cls, mixtures: list[Mixture]) -> "Proposals":
        parts = [part._replace(whitening=part.whitening.ravel()) for part in map(Proposal.of, mixtures)]
        joined = Proposal(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
        return cls(joined, np.cumsum([0] + [len(part.weights) for part in parts]))


@kernel
def run_chain(
    problem: Problem,
    network: Network | None,
    proposals: Proposals,
    tuning: Tuning,
    state: State,
    trace: Trace,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill ``trace``, and return each region's share of accurate Hamiltonian trajectories."""
    observed, accurate, sweeps = problem.observed, np.zeros(len(state.z)), len(trace.z) * tuning.thinning
    # Slow regions and the pooling prior hold each other back, so their updates alternate.
    passes = 1
    for updates in tuning.updates:
        passes = max(passes, updates if problem.pooled else 1)
    refresh_curves(problem, state)
    for sweep in range(1, sweeps + 1):
        current = slice_errors(observed, network, problem.error_priors.table, tuning.slice_widths, state, rng)
        if problem.incubation_spans[MU] > 0.0:
            current = move_incubation(problem, network, state, current, rng)
        if network is not None and problem.pooled:
            move_non_centred(problem, network, state, current, rng)
        if network is not None and observed.spatial:
            draw_spatial_errors(observed, network, state, rng)
        for done in range(passes):
            if network is not None and problem.pooled:
                move_centred(network, state, rng)
            for region in range(len(state.z)):
                if done >= tuning.updates[region]:
                    continue
                block, proposal = block_of(problem, network, state, region), _proposal_of(proposals, region)
                updates = 1 if problem.pooled else tuning.updates[region]
                count = move_region(block, proposal, tuning.step_sizes[region], updates, state.z[region], rng)
                accurate[region] += count / (sweeps * tuning.updates[region])
                copy_into(block.steps[CURVE], state.curves[region])
                if network is not None and is_coupled(observed, region):
                    draw_own_spatial_error(block, state.spatial_error[region], rng)
        if sweep % tuning.thinning == 0:
            current = log_likelihood(observed, network, state.curves, state.errors)
            _record(state, current, trace, sweep // tuning.thinning - 1)
    return accurate


@internal
def _record(state: State, total_log_likelihood: float, trace: Trace, draw: int) -> None:
    copy_into(state.z, trace.z[draw])
    copy_into(state.errors, trace.errors[draw])
    copy_into(state.incubation, trace.incubation[draw])
    copy_into(state.pooling, trace.pooling[draw])
    trace.log_likelihood[draw] = total_log_likelihood


@internal
def _proposal_of(proposals: Proposals, region: int) -> Proposal:
    every, first, stop = proposals.joined, proposals.offsets[region], proposals.offsets[region + 1]
    size = every.means.shape[1]
    whitening = every.whitening[first * size * (size + 1) : stop * size * (size + 1)].reshape(size + 1, -1)
    return Proposal(
        every.weights[first:stop],
        every.means[first:stop],
        every.roots[first:stop],
        every.heights[first:stop],
        whitening,
    )
