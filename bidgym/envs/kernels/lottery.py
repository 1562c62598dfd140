"""Drawing a firm's offers from a lottery. See `bidgym.envs.power.lotteries`."""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import kernel
from bidgym.envs.kernels.tallies import count_up_to


@kernel
def draw_offers(moves: Ints, edges: Floats, made: Floats, rest: Floats, draws: Floats) -> Floats:
    """Return the offers of each of some ``[rounds, 2]`` uniform draws.

    Rounds leave each set of plants in the order in which they reached it. The first draw is a round's
    place in that queue, and the second picks among several moves.
    """
    sets = moves[-1, 1] + 1
    reached, left = np.zeros((sets, len(edges))), np.zeros((sets, len(edges)))
    for move in range(len(moves)):
        left[moves[move, 0]] += made[move]
        reached[moves[move, 1]] += made[move]
    firsts = np.searchsorted(moves[:, 0], np.arange(sets + 1))
    offers = np.empty((len(draws), len(rest)))
    for row in range(len(draws)):
        for plant in range(len(rest)):
            offers[row, plant] = rest[plant]
        place, queue, pick = 0, draws[row, 0], draws[row, 1]
        while queue < left[place, -1]:
            high = count_up_to(left[place], queue)
            low, move = high - 1, firsts[place]
            mass = left[place, high] - left[place, low]
            share = (queue - left[place, low]) / mass
            if move + 1 < firsts[place + 1]:
                pick *= mass
                while move + 1 < firsts[place + 1] and pick >= made[move, high] - made[move, low]:
                    pick, move = pick - (made[move, high] - made[move, low]), move + 1
                pick /= max(made[move, high] - made[move, low], 1e-300)
            place = moves[move, 1]
            offers[row, moves[move, 2]] = edges[low] + share * (edges[high] - edges[low])
            queue = reached[place, low] + share * (reached[place, high] - reached[place, low])
    return offers
