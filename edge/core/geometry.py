"""Collision checks for straight moves, against the shore and other robots' reservations.

A shore is an array of segments (s, 4): x₀, y₀, x₁, y₁ for each edge of the outline and its holes.
A reservation is the segments of route that a robot has still to drive, or the point where it stands.
A robot's cell is the Voronoi cell of the start of its next move, against the others' reservations.
Every planner and every granted leg is checked here.
"""

import math
from typing import NamedTuple

from edge.core.jit import compiled, in_order
from edge.util.arrays import Floats, Ints

# A robot that is already too near something may only leave it, at this sine of an angle or steeper.
_LEAVING = 0.3
_ROUNDING = 1e-9
_CLEAR = 1.0 + 1e-6  # of the margin, so that a move along the shore is not cut short by rounding

Wall = tuple[float, float, float]  # a move m must keep m · (nx, ny) ≤ room


class MoveConstraints(NamedTuple):
    """The obstacles and clearances that bound the fleet's next moves."""

    shore: Floats  # (s, 4)
    margin_m: float  # to keep from the shore
    reserved: Floats  # (c, 4)
    owners: Ints  # (c,): the robot that holds each segment
    gap_m: float  # to keep from others' reservations: the separation, plus each robot's margin


@in_order
def _towards(segment: Floats, x: float, y: float) -> tuple[float, float]:
    """The vector from (x, y) to the nearest point of a segment."""
    ex, ey = segment[2] - segment[0], segment[3] - segment[1]
    length2 = ex * ex + ey * ey
    along = ((x - segment[0]) * ex + (y - segment[1]) * ey) / length2 if length2 > 0.0 else 0.0
    along = min(max(along, 0.0), 1.0)
    return segment[0] + along * ex - x, segment[1] + along * ey - y


@compiled
def clearances(segments: Floats, points: Floats, out: Floats) -> None:
    """outᵢ ← distance from pointᵢ to the nearest segment. segments (s, 4), points (m, 2), out (m,)."""
    for i in range(len(points)):
        least = math.inf
        for s in range(len(segments)):
            dx, dy = _towards(segments[s], points[i, 0], points[i, 1])
            least = min(least, dx * dx + dy * dy)
        out[i] = math.sqrt(least)


@in_order
def _disc_hit(cx: float, cy: float, radius: float, ux: float, uy: float) -> float:
    """Distance along the unit ray u from the origin to a disc at c that the origin is outside."""
    along = cx * ux + cy * uy
    inside2 = radius * radius - (cx * cx + cy * cy - along * along)
    return along - math.sqrt(inside2) if along > 0.0 and inside2 > 0.0 else math.inf


@in_order
def _edge_hit(edge: Floats, margin: float, x: float, y: float, ux: float, uy: float) -> float:
    """Distance along the unit ray u from (x, y) until it comes within `margin` of an edge."""
    dx, dy = _towards(edge, x, y)
    distance = math.sqrt(dx * dx + dy * dy)
    if distance <= margin * (1.0 + _ROUNDING):
        # Distance to a segment is convex along a ray: if it does not fall now, it never will.
        allowed = _ROUNDING if distance > 0.5 * margin else -_LEAVING * distance
        return math.inf if dx * ux + dy * uy <= allowed else 0.0
    ax, ay, bx, by = edge[0] - x, edge[1] - y, edge[2] - x, edge[3] - y
    hit = min(_disc_hit(ax, ay, margin, ux, uy), _disc_hit(bx, by, margin, ux, uy))
    length = math.sqrt((bx - ax) ** 2 + (by - ay) ** 2)
    if length > 0.0:
        tx, ty = (bx - ax) / length, (by - ay) / length
        offset, closing = ax * ty - ay * tx, ux * ty - uy * tx
        if offset * closing > 0.0 and abs(offset) > margin:
            side = (abs(offset) - margin) / abs(closing)
            if 0.0 <= (side * ux - ax) * tx + (side * uy - ay) * ty <= length:
                hit = min(hit, side)
    return hit


@compiled
def shore_reach(shore: Floats, margin_m: float, x: float, y: float, to_x: float, to_y: float) -> float:
    """The share, 0 to 1, of the move from (x, y) that stays `margin_m` clear of the shore (s, 4)."""
    length = math.sqrt((to_x - x) ** 2 + (to_y - y) ** 2)
    if length == 0.0:
        return 1.0
    ux, uy = (to_x - x) / length, (to_y - y) / length
    west, east = min(x, to_x) - margin_m, max(x, to_x) + margin_m
    south, north = min(y, to_y) - margin_m, max(y, to_y) + margin_m
    free = length
    for s in range(len(shore)):
        edge = shore[s]
        if max(edge[0], edge[2]) < west or min(edge[0], edge[2]) > east:
            continue
        if max(edge[1], edge[3]) < south or min(edge[1], edge[3]) > north:
            continue
        side0, side1 = (edge[0] - x) * uy - (edge[1] - y) * ux, (edge[2] - x) * uy - (edge[3] - y) * ux
        if min(side0, side1) > margin_m or max(side0, side1) < -margin_m:
            continue
        free = min(free, _edge_hit(edge, margin_m, x, y, ux, uy))
    return free / length


@compiled
def shore_reaches(shore: Floats, margin_m: float, moves: Floats, out: Floats) -> None:
    """`shore_reach` for each of the moves (m, 4), into out (m,)."""
    for i in range(len(moves)):
        out[i] = shore_reach(shore, margin_m, moves[i, 0], moves[i, 1], moves[i, 2], moves[i, 3])


@compiled
def cell_reach(
    constraints: MoveConstraints, robot: int, x: float, y: float, to_x: float, to_y: float
) -> float:
    """The share, 0 to 1, of the move from the start (x, y) that stays in the robot's shrunk cell.

    For each segment reserved by another robot, at distance d in the unit direction n: (p − start) · n ≤
    (d − gap) / 2. The whole segment lies beyond d along n, so the move keeps at least the gap from it.
    """
    mx, my = to_x - x, to_y - y
    length = math.sqrt(mx * mx + my * my)
    share = 1.0
    for c in range(len(constraints.reserved)):
        if constraints.owners[c] == robot:
            continue
        dx, dy = _towards(constraints.reserved[c], x, y)
        distance = math.sqrt(dx * dx + dy * dy)
        if distance == 0.0:
            return 0.0
        closing = (dx * mx + dy * my) / distance
        if distance < constraints.gap_m - constraints.margin_m and closing > -_LEAVING * length:
            return 0.0
        if closing > _ROUNDING * length:
            share = min(share, max(0.5 * (distance - constraints.gap_m), 0.0) / closing)
    return share


@compiled
def confine(
    constraints: MoveConstraints, robot: int, x: float, y: float, to_x: float, to_y: float, reach_m: float
) -> tuple[float, float]:
    """Where the move from (x, y) ends when cut short by its reach, the robot's cell and the shore."""
    mx, my = to_x - x, to_y - y
    length = math.sqrt(mx * mx + my * my)
    share = cell_reach(constraints, robot, x, y, to_x, to_y)
    if length * share > reach_m:
        share = reach_m / length
    share *= shore_reach(constraints.shore, constraints.margin_m, x, y, x + share * mx, y + share * my)
    return x + share * mx, y + share * my


@in_order
def _wall(constraints: MoveConstraints, robot: int, x: float, y: float, side_m: float, index: int) -> Wall:
    """The half-plane of a reserved segment, a shore edge, or a side of a square about (x, y), by index."""
    reserved, edges = len(constraints.reserved), len(constraints.shore)
    if index >= reserved + edges:
        side = index - reserved - edges
        return (side == 0) - 1.0 * (side == 1), (side == 2) - 1.0 * (side == 3), side_m
    is_robot = index < reserved
    edge = constraints.reserved[index] if is_robot else constraints.shore[index - reserved]
    dx, dy = _towards(edge, x, y)
    distance = math.sqrt(dx * dx + dy * dy)
    if distance == 0.0 or (is_robot and constraints.owners[index] == robot):
        return 0.0, 0.0, 0.0
    room = 0.5 * (distance - constraints.gap_m) if is_robot else distance - _CLEAR * constraints.margin_m
    return dx / distance, dy / distance, max(room, 0.0)


@compiled
def _within_walls(
    constraints: MoveConstraints,
    robot: int,
    x: float,
    y: float,
    mx: float,
    my: float,
    radius_m: float,
    side_m: float,
) -> tuple[float, float]:
    """The move nearest to (mx, my) that is within a radius and behind every wall (Seidel's method).

    If a wall shuts out the best move so far, the next best lies on that wall, between the earlier ones.
    """
    share = min(radius_m / math.sqrt(mx * mx + my * my + 1e-300), 1.0)
    best_x, best_y = share * mx, share * my
    for index in range(len(constraints.reserved) + len(constraints.shore) + 4):
        nx, ny, room = _wall(constraints, robot, x, y, side_m, index)
        if best_x * nx + best_y * ny <= room:
            continue
        most = math.sqrt(max(radius_m * radius_m - room * room, 0.0))
        least = -most
        for earlier in range(index):
            ex, ey, its_room = _wall(constraints, robot, x, y, side_m, earlier)
            rate, left = nx * ey - ny * ex, its_room - room * (nx * ex + ny * ey)
            if rate > _ROUNDING:
                most = min(most, left / rate)
            elif rate < -_ROUNDING:
                least = max(least, left / rate)
        along = min(max(nx * my - ny * mx, least), most)
        best_x, best_y = room * nx - along * ny, room * ny + along * nx
    return best_x, best_y


@compiled
def nearest_allowed(
    constraints: MoveConstraints,
    robot: int,
    x: float,
    y: float,
    to_x: float,
    to_y: float,
    reach_m: float,
    is_square: bool,
) -> tuple[float, float]:
    """The nearest to a wanted end that a move from (x, y) may have. Its reach is a disc, or a square.

    In a convex area this is the exact projection. Near a headland the walls shut out water that a straight
    move could reach, so the move that is merely cut short is taken if it comes nearer.
    """
    mx, my = to_x - x, to_y - y
    longest_m = math.sqrt(2.0) * reach_m if is_square else reach_m
    wx, wy = _within_walls(constraints, robot, x, y, mx, my, longest_m, reach_m if is_square else math.inf)
    slid_x, slid_y = confine(constraints, robot, x, y, x + wx, y + wy, longest_m)
    if is_square and (mx != 0.0 or my != 0.0):
        longest_m = reach_m * math.sqrt(mx * mx + my * my) / max(abs(mx), abs(my))
    cut_x, cut_y = confine(constraints, robot, x, y, to_x, to_y, longest_m)
    if (cut_x - to_x) ** 2 + (cut_y - to_y) ** 2 < (slid_x - to_x) ** 2 + (slid_y - to_y) ** 2:
        return cut_x, cut_y
    return slid_x, slid_y
