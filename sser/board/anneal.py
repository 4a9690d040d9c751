"""Simulated annealing by swaps, in O(n) for each move.

Temperatures are linear in the powers, so a swap shifts them by two rows of an influence matrix.
A site is a slot, or the place of a fixed part. An empty slot holds the blank, the part after the last.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit

FINAL_TEMPERATURE = 1e-5  # of the first, which is the mean change in cost of a swap


class SlotProblem(NamedTuple):
    influence_k_w: np.ndarray  # [site, site], symmetric, zero on the diagonal
    own_c: np.ndarray  # [part, site]: the junction with no other part powered
    power_w: np.ndarray  # [part]
    costs: np.ndarray  # [curve, step]: a part's cost against its junction temperature
    curve: np.ndarray  # [part]
    coldest_c: float  # at step 0
    steps_per_k: float
    convex: bool  # every curve is
    movable: np.ndarray  # part indices
    allowed: np.ndarray  # [part, site]
    choices: np.ndarray  # [part, choice]: its allowed sites, and then padding
    choice_count: np.ndarray  # [part]


class Chain(NamedTuple):
    occupant: np.ndarray  # [site]
    site: np.ndarray  # [part]
    best_occupant: np.ndarray
    best_cost: np.ndarray  # one number


def temperature_count(cooling: float) -> int:
    return int(np.ceil(np.log(FINAL_TEMPERATURE) / np.log(cooling))) + 1


def start_chain(problem: SlotProblem, occupant: np.ndarray) -> Chain:
    site = np.zeros(len(problem.power_w), dtype=np.int64)
    site[occupant] = np.arange(len(occupant))
    return Chain(occupant.copy(), site, occupant.copy(), np.array([np.inf]))


def anneal(
    problem: SlotProblem,
    occupant: np.ndarray,
    cooling: float,
    moves: int,
    rng: np.random.Generator,
    advance: Callable[[], None] = lambda: None,
) -> tuple[float, np.ndarray]:
    """The least cost met, and its occupants. `advance` is called after each temperature."""
    chain = start_chain(problem, occupant)
    temperature = run_chain(problem, chain, np.inf, 5 * len(problem.movable) + 50, rng)
    for _ in range(temperature_count(cooling)):
        run_chain(problem, chain, temperature, moves, rng)
        temperature *= cooling
        advance()
    return float(chain.best_cost[0]), chain.best_occupant


@njit(inline="always")
def _cost_and_slope(problem: SlotProblem, part: int, site: int, warming_k: float) -> tuple[float, float]:
    place = (problem.own_c[part, site] + warming_k - problem.coldest_c) * problem.steps_per_k
    step, curve = min(max(int(place), 0), problem.costs.shape[1] - 2), problem.curve[part]
    rise = problem.costs[curve, step + 1] - problem.costs[curve, step]
    return problem.costs[curve, step] + rise * (place - step), rise * problem.steps_per_k


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def run_chain(
    problem: SlotProblem, chain: Chain, temperature: float, moves: int, rng: np.random.Generator
) -> float:
    """Makes Metropolis moves at one temperature, and returns the mean size of the accepted changes."""
    influence, power_w, occupant = problem.influence_k_w, problem.power_w, chain.occupant
    sites = len(occupant)
    warming_k, cost, slope = np.zeros(sites), np.empty(sites), np.empty(sites)
    new_cost, new_slope = np.empty(sites), np.empty(sites)
    for s in range(sites):
        for other in range(sites):
            warming_k[s] += influence[s, other] * power_w[occupant[other]]
        cost[s], slope[s] = _cost_and_slope(problem, occupant[s], s, warming_k[s])
    total, changes, accepted = cost.sum(), 0.0, 0
    if total < chain.best_cost[0]:
        chain.best_cost[0] = total
        chain.best_occupant[:] = occupant
    for _ in range(moves):
        first = problem.movable[int(rng.random() * len(problem.movable))]
        a = chain.site[first]
        b = problem.choices[first, int(rng.random() * problem.choice_count[first])]
        second = occupant[b]
        if a == b or not problem.allowed[second, a]:
            continue
        bearable = temperature * rng.standard_exponential()  # the same as exp(−Δ/T) > uniform
        gain_w = power_w[second] - power_w[first]  # at a; b loses as much
        if problem.convex:
            # Tangents lie below convex costs, so most moves can be refused after one dot product.
            across_k = gain_w * influence[a, b]
            least = _cost_and_slope(problem, second, a, warming_k[a] - across_k)[0] - cost[a]
            least += _cost_and_slope(problem, first, b, warming_k[b] + across_k)[0] - cost[b]
            tangent = 0.0
            for s in range(sites):
                tangent += slope[s] * (influence[a, s] - influence[b, s])
            if least + gain_w * tangent + across_k * (slope[a] - slope[b]) > bearable:
                continue
        occupant[a], occupant[b] = second, first
        new_total = 0.0
        for s in range(sites):
            shifted_k = warming_k[s] + gain_w * (influence[a, s] - influence[b, s])
            new_cost[s], new_slope[s] = _cost_and_slope(problem, occupant[s], s, shifted_k)
            new_total += new_cost[s]
        if new_total - total > bearable:
            occupant[a], occupant[b] = first, second
            continue
        for s in range(sites):
            warming_k[s] += gain_w * (influence[a, s] - influence[b, s])
            cost[s], slope[s] = new_cost[s], new_slope[s]
        chain.site[first], chain.site[second] = b, a
        changes += abs(new_total - total)
        accepted += 1
        total = new_total
        if total < chain.best_cost[0]:
            chain.best_cost[0] = total
            chain.best_occupant[:] = occupant
    return changes / max(accepted, 1)
