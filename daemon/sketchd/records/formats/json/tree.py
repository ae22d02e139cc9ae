"""The routes that the JSON scanner looks for, laid out as json_scan.h reads them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sketchd.records.paths import Route

_UNWANTED = [1, -1, 0, 0]


class Tree:
    """For each column, its routes in order of precedence."""

    def __init__(self, columns: Sequence[Sequence[Route]]) -> None:
        wanted = {route for routes in columns for route in routes}
        prefixes = {route[:size] for route in wanted for size in range(len(route) + 1)} | {()}
        preorder = sorted(prefixes, key=lambda route: [repr(step) for step in route])
        numbers = {route: number for number, route in enumerate(preorder, 1)}
        nodes, keys = [_UNWANTED], bytearray()
        for route, number in numbers.items():
            step = route[-1] if route else ""
            key, index = (step.encode(), -1) if isinstance(step, str) else (b"", step)
            nodes.append([0, index, len(keys), len(key)])
            keys += key
            for size in range(len(route) + 1):
                nodes[numbers[route[:size]]][0] = number + 1
        width = max(map(len, columns), default=1)
        choices = [
            [numbers[routes[min(at, len(routes) - 1)]] for at in range(width)] for routes in columns
        ]
        self.nodes = np.array(nodes, np.int32)
        self.keys = bytes(keys)
        self.choices = np.array(choices, np.int32).reshape(len(columns), width)
