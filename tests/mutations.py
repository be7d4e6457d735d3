"""Values that no one should pass, and saved files with one of them put in."""

import copy
import inspect
import json
import random
from functools import reduce
from operator import getitem

import fastica as fi

NAN, INF = float("nan"), float("inf")
WILD_NUMBERS = [NAN, INF, -INF, 1e308, -1e308, 5e-324, 0, -1, 2**63 - 1]
WILD = [*WILD_NUMBERS, 10**400, None, True, "", "x", [], [NAN], {}]


def is_answered(use, *arguments):
    """Call ``use``, and return False if it refuses. Any error but a FasticaError is a failure."""
    try:
        use(*arguments)
    except fi.FasticaError:
        return False
    return True


def wild_arguments(function, **usual):
    """Yield the usual arguments with each one in turn replaced by each wild value."""
    for name in inspect.signature(function).parameters:
        for value in WILD:
            yield usual | {name: value}


def _places(node, path=()):
    """Yield the path of every value, and of only the first item of each list."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node))[:1]:
            yield (*path, key)
            yield from _places(node[key], (*path, key))


def mutated_json(file, count):
    """Yield a seeded choice of changes to a JSON file, each with the changed text."""
    original = json.loads(file.read_text("utf-8"))
    changes = [(path, value) for path in _places(original) for value in [*WILD, ...]]
    for path, value in random.Random(0).sample(changes, min(count, len(changes))):
        document = copy.deepcopy(original)
        parent = reduce(getitem, path[:-1], document)
        if value is ...:
            del parent[path[-1]]
        else:
            parent[path[-1]] = value
        yield (path, value), json.dumps(document)
