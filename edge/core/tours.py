"""Simulated annealing of a whole fleet's routes, each a list of a planning graph's nodes.

A reading at node k alone would raise the precision at target j by the share tₖⱼ. Readings along a track
say much the same, so their shares do not add up. The search takes their 4-norm Tⱼ, in which the nearest
counts most, and lowers Σⱼ wⱼ (1 + Tⱼ)⁻ᵖ. A change to a route then costs only a pass over the targets for
each node that it gains or loses. Budgets are kept by a price on length that rises as they run out,
and corners are charged as `legs` says.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.core.jit import compiled, in_order
from edge.core.legs import Terms, excess_m, penalty_m, tally
from edge.util.arrays import Floats, Indices, Singles

_MODULUS = 2**31 - 1
_ADJACENT = 6  # of a node's nearest: its neighbours in the honeycomb
_REPRICE_EVERY = 256
_FURTHEST_SWAP = 8.0  # node spacings that an exchange of legs may add


class Tours(NamedTuple):
    """The annealing state, for K nodes, m targets and r robots.

    Node K is a dummy: the end of a route that need not come home.
    """

    places: Floats  # (K, 2)
    apart_m: Singles  # (K + 1, K + 1), by water
    nearest: Indices  # (K, c)
    spacing_m: float
    shares: Singles  # (K, ≥m): t⁴
    weights: Singles  # (m,)
    is_root: bool  # p is ½, else 1
    lures: Indices  # nodes to try from afar, the promising ones many times over
    budgets_m: Floats  # (r,): the tightest of each robot's
    terms: Floats  # (r, 13): each robot's `Terms`
    starts: Floats  # (r, 2): where the routes really begin, near their first nodes
    waypoint_m: float  # the cost of a waypoint
    nodes: Indices  # (r + 2, W): the routes, then two trials; first and last nodes never change
    counts: Indices  # (r + 2,)
    lengths_m: Floats  # (r + 2,)
    costs_m: Floats  # (r + 2,): the price of a route's corners, and of nearing its budget
    way: Floats  # (W, 2): the route that is being measured
    detours_m: Floats  # (W,): what the shore adds to its legs
    visits: Indices  # (2, K): how often routes pass each node, and the trial's change to that
    touched: Indices  # (K + 1,): how many nodes the trial has touched, then those
    sums: Floats  # (2, ≥m): T⁴, and the trial's
    seed: Indices  # (1,)


@in_order
def _draw(tours: Tours, count: int) -> int:
    """A whole number below `count`, by Lehmer's generator."""
    tours.seed[0] = state = int(tours.seed[0]) * 48271 % _MODULUS
    return int(state * count >> 31)


@compiled
def _walk(tours: Tours, a: int, b: int, change: int) -> None:
    """Count the nodes on the path between two, the same in both directions, into the trial."""
    first, last = min(a, b), max(a, b)
    from_first, to_last, node = tours.apart_m[first], tours.apart_m[last], first
    pending, touched = tours.visits[1], tours.touched
    while node < len(pending):
        # Four times the change, plus one: so a node whose changes cancel is still known to be listed.
        if pending[node] == 0:
            touched[0] += 1
            touched[touched[0]], pending[node] = node, 1
        pending[node] += 4 * change
        if node == last or last == len(pending):
            return
        best, least = last, math.inf
        for other in tours.nearest[node, :_ADJACENT]:
            if to_last[other] < to_last[node] and from_first[other] + to_last[other] < least:
                best, least = other, from_first[other] + to_last[other]
        node = best


@compiled
def _walk_the_difference(tours: Tours, robot: int, trial: int) -> None:
    old, new, n, k = tours.nodes[robot], tours.nodes[trial], tours.counts[robot], tours.counts[trial]
    first = 0
    while first + 1 < min(n, k) and old[first + 1] == new[first + 1]:
        first += 1
    while min(n, k) > first + 1 and old[n - 2] == new[k - 2]:
        n, k = n - 1, k - 1
    for i in range(first, n - 1):
        _walk(tours, old[i], old[i + 1], -1)
    for i in range(first, k - 1):
        _walk(tours, new[i], new[i + 1], 1)


@compiled
def _trial_loss(tours: Tours) -> float:
    """Σⱼ wⱼ (1 + Tⱼ)⁻ᵖ, with the trial's visits."""
    m, sums, weights = len(tours.weights), tours.sums[1], tours.weights
    for j in range(m):
        sums[j] = tours.sums[0, j]
    for node in tours.touched[1 : tours.touched[0] + 1]:
        before = tours.visits[0, node]
        sign, row = 1.0 * (before + (tours.visits[1, node] >> 2) > 0) - (before > 0), tours.shares[node]
        if sign != 0.0:
            for j in range(m):
                sums[j] += sign * row[j]
    total, one = np.float32(0.0), np.float32(1.0)
    if tours.is_root:
        for j in range(m):
            total += weights[j] / np.sqrt(one + np.sqrt(np.sqrt(np.float32(abs(sums[j])))))
    else:
        for j in range(m):
            total += weights[j] / (one + np.sqrt(np.sqrt(np.float32(abs(sums[j])))))
    return float(total)


@compiled
def _settle(tours: Tours, is_taken: bool) -> None:
    for node in tours.touched[1 : tours.touched[0] + 1]:
        tours.visits[0, node] += is_taken * (tours.visits[1, node] >> 2)
        tours.visits[1, node] = 0
    tours.touched[0] = 0
    for j in range(is_taken * len(tours.weights)):
        tours.sums[0, j] = tours.sums[1, j]


@compiled
def _measure(tours: Tours, robot: int, row: int) -> None:
    """Set a row's length, and its cost as the robot's route.

    An excess e > −s is charged (e + s)² / 2s: a metre is free well within the budget, and costs one at it.
    """
    route, path, places, t = tours.nodes[row], tours.way, tours.places, tours.terms[robot]
    legs = tours.counts[row] - 1 - (route[tours.counts[row] - 1] == len(places))
    path[0, 0], path[0, 1] = tours.starts[robot, 0], tours.starts[robot, 1]
    for i in range(legs):
        a, b = route[i], route[i + 1]
        path[i + 1, 0], path[i + 1, 1] = places[b, 0], places[b, 1]
        straight_m = math.sqrt((places[b, 0] - places[a, 0]) ** 2 + (places[b, 1] - places[a, 1]) ** 2)
        detour_m = tours.apart_m[a, b] - straight_m
        tours.detours_m[i] = detour_m if detour_m > 1e-3 * straight_m else 0.0
    terms = Terms(t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7], t[8], t[9], t[10], t[11], t[12])
    sums = tally(terms, path, tours.detours_m, 0, legs)
    slack_m = min(2.0 * tours.spacing_m, 0.1 * tours.budgets_m[robot] + 0.2 * tours.spacing_m)
    cost_m = max(excess_m(terms, sums) + slack_m, 0.0) ** 2 / (2.0 * slack_m)
    tours.lengths_m[row] = sums.ground_m
    tours.costs_m[row] = cost_m + penalty_m(terms, sums) + tours.waypoint_m * legs


@compiled
def _put(tours: Tours, trial: int, node: int) -> None:
    """A route that outgrows its room keeps counting, and is then refused."""
    tours.nodes[trial, min(tours.counts[trial], tours.nodes.shape[1] - 1)] = node
    tours.counts[trial] += 1


@compiled
def _take(tours: Tours, trial: int, robot: int, first: int, stop: int) -> None:
    """Append a robot's waypoints from first up to, or down to, stop."""
    for i in range(first, stop, 1 if stop >= first else -1):
        _put(tours, trial, tours.nodes[robot, i])


@compiled
def _near_waypoint(tours: Tours, robot: int, node: int, beside: int) -> int:
    """The index of a waypoint near a node, partly at random, that is not next to the index `beside`."""
    best, least = 0, math.inf
    for i in range(tours.counts[robot] - 1):
        apart_m = tours.apart_m[node, tours.nodes[robot, i]] * (4 + _draw(tours, 8))
        if apart_m < least and abs(i - beside) > 1:
            best, least = i, apart_m
    return best


@compiled
def _cheapest_leg(tours: Tours, robot: int, node: int) -> int:
    route, best, least = tours.nodes[robot], 0, math.inf
    for i in range(tours.counts[robot] - 1):
        a, b = route[i], route[i + 1]
        if tours.apart_m[node, a] + tours.apart_m[node, b] - tours.apart_m[a, b] < least:
            best, least = i, tours.apart_m[node, a] + tours.apart_m[node, b] - tours.apart_m[a, b]
    return best


@compiled
def _wander(tours: Tours, node: int) -> int:
    """A node near another, more often a very near one."""
    return int(tours.nearest[node, _draw(tours, _ADJACENT + _draw(tours, tours.nearest.shape[1] - 5))])


@compiled
def _exchange(tours: Tours, robot: int, i: int) -> int:
    """Reverse a stretch after waypoint i, or swap what follows it with another robot, which is returned."""
    trial, n = len(tours.budgets_m), tours.counts[robot]
    other = robot if _draw(tours, 2) else _draw(tours, trial)
    j = _near_waypoint(tours, other, tours.nodes[robot, i], i if other == robot else -2)
    if other == robot:
        j = j if _draw(tours, 8) else n - 2
        i, j = min(i, j), max(i, j)
        _take(tours, trial, robot, 0, i + 1)
        _take(tours, trial, robot, j, i)
        _take(tours, trial, robot, j + 1, n)
        return robot
    k = tours.counts[other]
    j = max(j - _draw(tours, 2), 0)
    _take(tours, trial, robot, 0, i + 1)
    _take(tours, trial, other, j + 1, k - 1)
    _take(tours, trial, robot, n - 1, n)
    _take(tours, trial + 1, other, 0, j + 1)
    _take(tours, trial + 1, robot, i + 1, n - 1)
    _take(tours, trial + 1, other, k - 1, k)
    return other


@compiled
def _propose(tours: Tours, robot: int) -> int:
    """Write a changed route into the first trial. Returns the robot, or another that the second is for."""
    trial, route, n = len(tours.budgets_m), tours.nodes[robot], tours.counts[robot]
    tours.counts[trial] = tours.counts[trial + 1] = 0
    kind, i = _draw(tours, 20), _draw(tours, n - 1)
    if kind < 3:
        return _exchange(tours, robot, i)
    # Put a node in the place of the waypoints from `first` up to `stop`, and perhaps drop another.
    node, first, stop, dropped = -1, i + 1, i + 1, -1
    if kind < 11 and i > 0:
        node, first = _wander(tours, route[i]), i
    elif kind < 14 and i > 0:
        first, stop = i, min(i + 1 + _draw(tours, 1 + _draw(tours, 3)), n - 1)
    elif kind < 18:
        node = _wander(tours, route[i if i == n - 2 or _draw(tours, 2) else i + 1])
    else:
        node = tours.lures[_draw(tours, len(tours.lures))]
        first = stop = _cheapest_leg(tours, robot, node) + 1
    if node >= 0 and first == stop and n > 2 and _draw(tours, 2):
        dropped = 1 + _draw(tours, n - 2)
    for k in range(n):
        if k == first and node >= 0:
            _put(tours, trial, node)
        if k != dropped and not first <= k < stop:
            _put(tours, trial, route[k])
    return robot


@compiled
def _adopt(tours: Tours, robot: int, trial: int) -> None:
    tours.counts[robot], tours.lengths_m[robot] = 0, tours.lengths_m[trial]
    tours.costs_m[robot] = tours.costs_m[trial]
    _take(tours, robot, trial, 0, tours.counts[trial])


@compiled
def appraise(tours: Tours) -> float:
    """The loss that the routes leave. Also sets the visits, sums and costs from them."""
    for node in range(tours.visits.shape[1]):
        tours.visits[0, node] = 0
    for j in range(len(tours.weights)):
        tours.sums[0, j] = 0.0
    for robot in range(len(tours.budgets_m)):
        _measure(tours, robot, robot)
        for i in range(tours.counts[robot] - 1):
            _walk(tours, tours.nodes[robot, i], tours.nodes[robot, i + 1], 1)
    loss = _trial_loss(tours)
    _settle(tours, True)
    return loss


@compiled
def anneal(tours: Tours, tries: int, hot: float, cold: float) -> float:
    """Try so many changes, and return the loss. Temperatures are in the worth of a node spacing's driving."""
    trial, loss, weight_sum, total_m = len(tours.budgets_m), appraise(tours), 0.0, tours.spacing_m
    for weight in tours.weights:
        weight_sum += weight
    for budget_m in tours.budgets_m:
        total_m += budget_m
    price = heat = 0.0
    for step in range(tries):
        if step % _REPRICE_EVERY == 0:
            # A share more driving gains about that share of the loss, or of the gain if that is less.
            price = max(min(loss, weight_sum - loss), 1e-4 * weight_sum) / total_m
            heat = price * tours.spacing_m * hot * (cold / hot) ** (step / tries)
        robot = _draw(tours, trial)
        other = _propose(tours, robot)
        if max(tours.counts[trial], tours.counts[trial + 1]) > tours.nodes.shape[1]:
            continue
        _measure(tours, robot, trial)
        added_m = tours.lengths_m[trial] - tours.lengths_m[robot]
        cost_m = tours.costs_m[trial] - tours.costs_m[robot]
        if other != robot:
            _measure(tours, other, trial + 1)
            added_m += tours.lengths_m[trial + 1] - tours.lengths_m[other]
            cost_m += tours.costs_m[trial + 1] - tours.costs_m[other]
        is_exchange = other != robot or tours.counts[trial] == tours.counts[robot]
        if price * cost_m > loss or (is_exchange and added_m > _FURTHEST_SWAP * tours.spacing_m):
            continue
        _walk_the_difference(tours, robot, trial)
        if other != robot:
            _walk_the_difference(tours, other, trial + 1)
        tried = _trial_loss(tours)
        luck = -heat * math.log((1 + _draw(tours, 1 << 30)) / (1 << 30))
        is_taken = tried - loss + price * cost_m < luck
        _settle(tours, is_taken)
        if is_taken:
            loss = tried
            _adopt(tours, robot, trial)
            if other != robot:
                _adopt(tours, other, trial + 1)
    return loss
