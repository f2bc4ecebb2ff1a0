"""Expand the predictors of a formula into terms, by R's algebra and in R's order."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_

from countrate.errors import FormulaError
from countrate.formula.limits import MAX_TERMS
from countrate.formula.syntax import Chain, Literal, Name, Node, Unary, is_call, is_chain

#: A term is the positions of its variables in `Terms.variables`.
Term = tuple[int, ...]


@dataclass(frozen=True)
class Terms:
    """The expanded predictors."""

    variables: tuple[Node, ...]  #: in order of first appearance
    terms: tuple[Term, ...]  #: main effects first, then by degree
    intercept: bool
    offsets: tuple[Node, ...]  #: the ``offset()`` calls
    first: int | None  #: the variable written first, if it is a term of its own
    removed: tuple[Node, ...]  #: variables that were named and then taken out

    def label(self, term: Term) -> str:
        """``a:b``."""
        return ":".join(self.variables[v].label for v in term)

    def source(self) -> str:
        """The predictors as text that expands to the same terms."""
        parts = [":".join(self.variables[v].source for v in term) for term in self.terms]
        parts += [offset.source for offset in self.offsets]
        return " + ".join(parts or ["1"]) + ("" if self.intercept else " - 1")


def is_dot(node: Node) -> bool:
    """Whether the node is ``.``, for all the other columns."""
    return isinstance(node, Name) and node.source == "."


@lru_cache(maxsize=256)
def _expand(node: Node, source: str, dot: Node | None) -> Terms:
    algebra = _Algebra(dot)
    masks = algebra.terms(node)
    nodes = list(algebra.variables)
    offsets = [v for v, variable in enumerate(nodes) if is_call(variable, "offset")]
    for v in offsets:
        if any(mask >> v & 1 and mask != 1 << v for mask in masks):
            raise FormulaError(
                f"{nodes[v].label} cannot be part of an interaction. Add it as a term of its own."
            )
    kept_offsets = tuple(nodes[v] for v in offsets if 1 << v in masks)
    masks = [mask for mask in masks if mask not in [1 << v for v in offsets]]
    used = _members(reduce(or_, masks, 0))
    place = {v: i for i, v in enumerate(used)}
    terms = [tuple(place[v] for v in _members(mask)) for mask in masks]
    return Terms(
        variables=tuple(nodes[v] for v in used),
        terms=tuple(sorted(terms, key=len)),
        intercept=algebra.intercept,
        offsets=kept_offsets,
        first=terms[0][0] if terms and len(terms[0]) == 1 else None,
        removed=tuple(n for v, n in enumerate(nodes) if v not in place and n not in kept_offsets),
    )


def expand(node: Node, dot: Node | None = None) -> Terms:
    """The terms of the predictors `node`, with `dot` standing for any ``.`` among them."""
    # Equal nodes may be spelt differently, and labels follow the spelling.
    return _expand(node, node.source + (dot.source if dot else ""), dot)


class _Algebra:
    """Terms are bit masks over the variables met so far."""

    def __init__(self, dot: Node | None) -> None:
        self.dot = dot
        self.variables: dict[Node, int] = {}
        self.intercept = True
        self.adding = True
        self.work = 0

    def terms(self, node: Node) -> list[int]:
        if isinstance(node, Literal):
            if node.value not in (0, 1):
                raise FormulaError(
                    f"{node.source} is not a term. Put arithmetic inside I(), as in I(2 * x), and "
                    "a column name with spaces in backticks."
                )
            self.intercept = (node.value == 1) == self.adding
            return []
        if is_dot(node):
            dot, self.dot = self.dot, None
            if dot is None:
                raise FormulaError("The dot stands for the other columns, but there are none.")
            terms, self.dot = self.terms(dot), dot
            return terms
        if isinstance(node, Unary) and node.operator != "!":
            if node.operator == "-":
                return self._apply([], "-", node.operand)
            return self.terms(node.operand)
        if is_chain(node, "+", "-", "*", "/", ":", "^", "%in%"):
            assert isinstance(node, Chain)
            terms = self.terms(node.operands[0])
            for operator, operand in node.steps():
                terms = self._apply(terms, operator, operand)
            return terms
        self._check_variable(node)
        return [1 << self.variables.setdefault(node, len(self.variables))]

    def _apply(self, left: list[int], operator: str, node: Node) -> list[int]:
        if operator == "^":
            return self._power(left, node)
        if operator == "-":
            self.adding = not self.adding
            unwanted = set(self.terms(node))
            self.adding = not self.adding
            return [term for term in left if term not in unwanted]
        right = self.terms(node)
        if operator == "+":
            return _distinct(left + right)
        if operator in ("%%", "%/%") or not left or not right:
            raise FormulaError(
                f"{operator} {node.label} needs a term on each side. Arithmetic goes inside I()."
            )
        if operator == ":":
            return self._cross(left, right)
        if operator == "*":
            return _distinct(left + right + self._cross(left, right))
        if operator == "/":
            return _distinct(left + self._cross([reduce(or_, left)], right))
        return self._cross(left, [reduce(or_, right)])

    def _power(self, base: list[int], node: Node) -> list[int]:
        degree = node.value if isinstance(node, Literal) else None
        if not isinstance(degree, float) or not degree.is_integer() or degree < 1:
            raise FormulaError(
                f"Among the terms, ^ takes a whole number and means interactions up to that "
                f"order, not ^{node.label}. For a power, write I(x^{node.label})."
            )
        terms = base
        for _ in range(min(int(degree), len(base)) - 1):
            terms = self._cross(base, terms)
        return terms

    def _cross(self, left: list[int], right: list[int]) -> list[int]:
        self.work += len(left) * len(right)
        if self.work > 500 * MAX_TERMS:
            raise _too_many()
        return _distinct(a | b for a in left for b in right)

    @staticmethod
    def _check_variable(node: Node) -> None:
        if is_chain(node, "|"):
            group = node.children()[-1].label
            raise FormulaError(
                f"({node.label}) is lme4's random effect. For several rows per subject, write "
                f"count ~ trt + period | offset(exposure) + cluster({group}). For a logical or, "
                f"write I({node.label})."
            )
        if is_call(node, "strata", "cluster"):
            raise FormulaError(
                f"{node.label} goes after the bar: count ~ trt | offset(exposure) + {node.label}."
            )


def _distinct(terms: Iterable[int]) -> list[int]:
    distinct = list(dict.fromkeys(terms))
    if len(distinct) > MAX_TERMS:
        raise _too_many()
    return distinct


def _too_many() -> FormulaError:
    return FormulaError(
        f"The formula expands to more than {MAX_TERMS:,} terms. Join variables by +, or limit the "
        "order of their interactions, as in (a + b + c)^2."
    )


def _members(mask: int) -> list[int]:
    members = []
    while mask:
        members.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return members
