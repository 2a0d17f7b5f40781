"""Sources share links of capacity 1, and each values its rate x at 20 w log(x + 0.1) (Gu, Wu and Li, section 5)."""

import numpy as np

from peeropt import Agent, Coupling, LogUtility, Problem


def rate_allocation(routing):
    """`routing` has a row for each link and a column for each source, with 1 where the source uses the link."""
    links, sources = routing.shape
    agents = [
        Agent(
            f"source{s + 1}",
            1,
            cost=[LogUtility([20 * route.sum() / links], 0.1)],
            lower=[0],
            upper=[1],
            coupling=Coupling(route[:, None], np.full(links, 1 / sources)),
        )
        for s, route in enumerate(routing.T)
    ]
    return Problem("coupled", agents)


def three_sources():
    """The optimum is (0.5, 0.5, 0)."""
    return rate_allocation(np.array([[1.0, 1.0, 0.0], [1.0, 1.0, 1.0]]))


def twenty_sources():
    """19 links with four sources each, so that a rate of 1/4 for all fills every link."""
    random = np.random.default_rng(0)
    routing = np.zeros((19, 20))
    for link in range(19):
        others = np.delete(np.arange(20), [link, link + 1])
        routing[link, [link, link + 1, *random.choice(others, 2, replace=False)]] = 1
    return rate_allocation(routing)
