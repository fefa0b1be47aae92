"""The plan cache.

An entry is keyed on a diagram and a request, so label names and array values play no part.
Shortcuts lead from the exact arguments of a call straight to something ready to run, and forms from
all its arguments but the sizes.
"""

from __future__ import annotations

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from .._core.diagram import Diagram, Structure
from .._core.tree import Solution, Tree
from .._executor.native.buffers import pool
from .._planner.solve import Request, is_provisional, solve
from . import disk

Product = TypeVar("Product")

MOST_ENTRIES = 2048
_MOST_TENSORS = 100_000  # in all entries together
_MOST_SHORTCUTS = 4 * MOST_ENTRIES
_MOST_PRODUCTS = 64  # of one entry


class CacheInfo(NamedTuple):
    hits: int
    misses: int
    size: int
    searches: int


class Entry:
    """A solution, and the programs that have been made from it."""

    __slots__ = ("_products", "is_frugal", "recently_used", "solution")

    def __init__(self, solution: Solution, is_frugal: bool = False) -> None:
        self.solution = solution
        self.is_frugal = is_frugal  # whether its steps are known to be in ``frugal_order``
        self.recently_used = False
        self._products: dict[Hashable, Any] = {}

    def product(self, key: Hashable, make: Callable[[], Product]) -> Product:
        if (product := self._products.get(key)) is None:
            if len(self._products) >= _MOST_PRODUCTS:
                self._products.clear()
            product = self._products[key] = make()
        return product


class _Cache:
    def __init__(self) -> None:
        self.shortcuts: dict[Hashable, Any] = {}
        self.forms: dict[Hashable, Any] = {}
        self._tensors_in_forms = 0
        self._entries: OrderedDict[Hashable, Entry] = OrderedDict()
        self._latest_trees: dict[Hashable, Tree] = {}  # by structure, whatever the sizes
        self.hits = self.misses = self.searches = self._tensors = 0
        self.renew_locks()

    def renew_locks(self) -> None:
        self._lock = threading.Lock()
        self._searching: dict[Hashable, threading.Lock] = {}

    def clear(self) -> None:
        with self._lock:
            for table in (self.shortcuts, self.forms, self._entries, self._latest_trees):
                table.clear()
            self.hits = self.misses = self.searches = self._tensors = self._tensors_in_forms = 0

    def info(self) -> CacheInfo:
        with self._lock:
            return CacheInfo(self.hits, self.misses, len(self._entries), self.searches)

    def add_shortcut(self, key: Hashable, target: Any) -> None:
        if len(self.shortcuts) >= _MOST_SHORTCUTS:
            self.shortcuts.clear()
        self.shortcuts[key] = target

    def add_form(self, key: Hashable, form: Any, tensors: int) -> None:
        if len(self.forms) >= MOST_ENTRIES or self._tensors_in_forms > _MOST_TENSORS:
            self.forms.clear()
            self._tensors_in_forms = 0
        self.forms[key] = form
        self._tensors_in_forms += tensors

    def entry(
        self, diagram: Diagram, request: Request, progress: bool | None, to_run: bool = False
    ) -> Entry:
        """Of several threads that want one entry, one searches and the others wait."""
        structure = diagram.structure.remembered(_with_sorted_output)
        diagram = Diagram(structure.inputs, structure.output, diagram.sizes, structure)
        key = (diagram.inputs, diagram.output, diagram.sizes, request)
        while True:
            with self._lock:
                if (entry := self._entries.get(key)) is not None:
                    self.hits += 1
                    entry.recently_used = True
                    return entry
                if (other := self._searching.get(key)) is None:
                    done = self._searching[key] = threading.Lock()
                    done.acquire()
                    self.misses += 1
                    break
            with other:
                pass
        try:
            entry = Entry(self._solve(diagram, request, progress, to_run), request.order is None)
            with self._lock:
                self._insert(key, entry)
            return entry
        finally:
            with self._lock:
                self._searching.pop(key, None)
            done.release()

    def _solve(
        self, diagram: Diagram, request: Request, progress: bool | None, to_run: bool
    ) -> Solution:
        if request.order is not None:
            return solve(diagram, request, None, progress)
        structure = (diagram.inputs, diagram.output, request)
        path = disk.entry_path(diagram, request)
        solution = path and disk.load(path, diagram, request)
        if not solution:
            with self._lock:
                self.searches += 1
            solution = solve(diagram, request, self._latest_trees.get(structure), progress, to_run)
            if path and not is_provisional(request, solution):
                disk.store(path, diagram, request, solution)
        self._latest_trees[structure] = solution.tree
        return solution

    def _insert(self, key: Hashable, entry: Entry) -> None:
        if len(self._entries) >= MOST_ENTRIES or self._tensors > _MOST_TENSORS:
            self._evict()
        self._entries[key] = entry
        self._tensors += len(entry.solution.tree) + 1

    def _evict(self) -> None:
        """Drop an eighth, oldest first. Entries used since the last time get another chance."""
        chances = len(self._entries)
        while 8 * len(self._entries) > 7 * MOST_ENTRIES or 8 * self._tensors > 7 * _MOST_TENSORS:
            key, entry = self._entries.popitem(last=False)
            if entry.recently_used and (chances := chances - 1) >= 0:
                entry.recently_used = False
                self._entries[key] = entry
            else:
                self._tensors -= len(entry.solution.tree) + 1
        self.shortcuts.clear()
        trees = {id(entry.solution.tree) for entry in self._entries.values()}
        self._latest_trees = {k: x for k, x in self._latest_trees.copy().items() if id(x) in trees}


def _with_sorted_output(structure: Structure) -> Structure:
    """The order of the output's axes changes no plan."""
    output = tuple(sorted(structure.output))
    return Diagram(structure.inputs, output, (1,) * len(structure.ends)).structure


cache = _Cache()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=cache.renew_locks)


def cache_info() -> CacheInfo:
    """The plan cache's ``hits``, ``misses``, ``size``, and how many ``searches`` have run."""
    return cache.info()


def cache_clear() -> None:
    """Forget the plans in memory, zero the counts and free working memory. Files stay on disk."""
    cache.clear()
    pool.clear()
