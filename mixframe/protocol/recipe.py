"""How a family with its options gives a first component."""

from abc import abstractmethod
from typing import Any, Protocol, Self

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block
from mixframe.data.survey.overview import DataSummary
from mixframe.protocol.base import Component, S


class Recipe(Protocol):
    """A `Family`, which lives above the protocol."""

    @property
    def component(self) -> type[Component[Any]]: ...

    @property
    def options(self) -> Any: ...


class StartsOnBlocks(Component[S]):
    """A family that is started on a whole block, of which it may keep views for the other starts."""

    @classmethod
    @abstractmethod
    def start_on_block(cls, block: Block, weights: Array, data: DataSummary, *args: Any, **options: Any) -> Self:
        """Do `initialize` on a block. Its keyword arguments are the family's options."""

    @classmethod
    def initialize(cls, X: Array, weights: Array, data: DataSummary, **options: Any) -> Self:
        return cls.start_on_block(Block.of(X), weights, data, **options)


def started(family: Recipe, block: Block, weights: Array, data: DataSummary) -> Component[Any]:
    """Do `initialize` on a block without gaps."""
    kind: Any = family.component
    if starts_on_blocks(kind):
        return kind.start_on_block(block, weights, data, **family.options)
    return kind.initialize(block.X, weights, data, **family.options)


def starts_on_blocks(kind: type[Component[Any]]) -> bool:
    """A subclass that has its own `initialize` is started by that."""
    return getattr(kind.initialize, "__func__", None) is vars(StartsOnBlocks)["initialize"].__func__
