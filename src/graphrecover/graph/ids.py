"""The user's node ids, and how they are matched to positions in a graph."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import Ids, Indices, Mask, as_index, frozen, id_array, some
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, note
from graphrecover.frames import has_default_labels

# For `str.translate`: spaces that pass for plain ones, and characters that take no room.
AS_SEEN = dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F], " ") | dict.fromkeys(
    [0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF], ""
)

_GUARDED = r"(?s)^'(\s*[-=+@].*)"  # an apostrophe keeps a spreadsheet from running a formula
_UNHASHABLE = "Node ids must be hashable: use numbers, text or tuples."


def _spellings(ids: Ids) -> tuple[Any, Any]:
    """Each id as text, and without leading zeros, '.0' or what cannot be seen."""
    import pandas as pd

    text = pd.Series(ids, dtype=object).map(str)
    seen = text.str.translate(AS_SEEN)
    return text, seen.str.replace(r"^0*([0-9]+?)(?:\.0+)?$", r"\1", regex=True)


class NodeIndex:
    """Distinct node ids in order, with the way back from an id to its position.

    Args:
        size: The number of nodes.
        ids: Their ids; 0 … N−1 by default.
        known_distinct: Whether the check for repeats can be saved.
        name: The column that the ids came from; empty if it only numbered the rows.
        incidental: Whether nobody chose the order, as with that of first appearance.
        aliases: Other ids of the same nodes, by the name of the column that held them.
    """

    def __init__(
        self,
        size: int,
        ids: Any = None,
        *,
        known_distinct: bool = False,
        name: str | None = None,
        incidental: bool = False,
        aliases: Mapping[str, Ids] | None = None,
    ) -> None:
        self.name, self._incidental = name, incidental
        self.aliases = dict(aliases or {})
        self._counting = ids is None
        self.ids: Ids = frozen(np.arange(size) if ids is None else id_array(ids, "nodes"))
        if len(self.ids) != size:
            raise InputError(
                f"nodes has {len(self.ids):,} ids for {size:,} nodes; give one id for each."
            )
        if ids is not None and not known_distinct:
            self._check_distinct()

    @staticmethod
    def of(size: int, nodes: Any) -> "NodeIndex":
        """For the argument `nodes`, which our own readers give as an index."""
        return nodes if isinstance(nodes, NodeIndex) else NodeIndex(size, nodes)

    @property
    def numbered(self) -> bool:
        """Whether the ids only number the rows of a table."""
        return self._counting or self.name == ""

    def refuse_if_shuffled(self, what: str) -> None:
        """Call this for any array in node order: its author may well have meant 0, 1, 2 …."""
        if self._incidental and self._is_shuffled_range:
            raise InputError(
                f"{what}: an array could follow the ids' numerical order, or that of graph.nodes, "
                f"which begins {some(self.ids[:5])}. Pass a Series indexed by node id. Or state "
                "the order: by Graph.from_edges(…, nodes=the ids in order), or for that of "
                "graph.nodes, by Graph(graph, graph.nodes)."
            )

    @cached_property
    def _is_shuffled_range(self) -> bool:
        numbers = self.ids
        if numbers.dtype == object:
            try:
                numbers = numbers.astype(np.int64)
            except (TypeError, ValueError, OverflowError):
                return False
        first, last = int(numbers.min()), int(numbers.max())
        is_range = first in (0, 1) and last - first == len(numbers) - 1
        return is_range and bool((np.diff(numbers) < 0).any())

    def is_called(self, name: str) -> bool:
        """Whether the ids, or other ids of the same nodes, came from a column of this name."""
        return bool(names.find_name([*self.aliases, *filter(None, [self.name])], name))

    def share(self, name: str, ids: Ids) -> float:
        """How many of the `ids` in a column called `name` are nodes."""
        return float(self.naming(name, ids).has(ids).mean()) if len(ids) else 0.0

    def naming(self, name: str, ids: Ids) -> "NodeIndex":
        """These ids, or the aliases that a column called `name` goes by."""
        if not self.aliases:
            return self
        own, known = self.has(ids).sum(), list(self.aliases)
        for place in names.find_name(known, name):
            if self._aliases[place].has(ids).sum() >= own:  # unless the user has translated them
                return self._aliases[place]
        fitting = [place for place, alias in enumerate(self._aliases) if alias.has(ids).all()]
        if all(str(node).isdecimal() for node in ids[:10]):
            # Any two tables have numbers in common, so it takes a name such as 'station' on both
            # sides, and a graph whose own ids only number its rows.
            is_named = names.may_hold_ids(name) and names.id_column([name]) is None
            fitting = [place for place in fitting if is_named and names.may_hold_ids(known[place])]
            own = own if not self.numbered else 0
        return self._aliases[fitting[0]] if fitting and not own else self

    @cached_property
    def _aliases(self) -> list["NodeIndex"]:
        return [NodeIndex(len(ids), ids, known_distinct=True) for ids in self.aliases.values()]

    def has(self, ids: Any) -> Mask:
        """Which of `ids` are nodes, as they are or as text. This is for guesses, and is quiet."""
        ids = id_array(ids, "ids")
        if ids.dtype != self.ids.dtype:
            import pandas as pd

            text = as_index(ids).astype(str)
            other = text if self.ids.dtype == object else pd.to_numeric(text, errors="coerce")
            ids = np.where(
                self._lookup.get_indexer(as_index(ids)) >= 0, ids, other.to_numpy(object)
            )
        known: Mask = self._lookup.get_indexer(as_index(ids)) >= 0
        if not known.all() and str(ids[~known][0]).isdecimal() and self._padded:
            known |= _spellings(ids)[1].isin(self._padded).to_numpy()
        return known

    @cached_property
    def _padded(self) -> set[str]:
        """The ids that begin with 0, as a spreadsheet would leave them."""
        if self.ids.dtype != object:
            return set()
        return set(re.findall(r"(?m)^0+(\d+)$", "\n".join(map(str, self.ids))))

    @cached_property
    def _lookup(self) -> Any:
        return as_index(self.ids)

    def _check_distinct(self) -> None:
        try:
            distinct = self._lookup.is_unique
        except TypeError:
            raise InputError(_UNHASHABLE) from None
        if not distinct:
            repeated = self.ids[self._lookup.duplicated()]
            raise InputError(f"Node ids must be distinct, but these repeat: {some(repeated)}.")
        if self._lookup.hasnans:
            raise InputError("A node id is missing (None or NaN); give every node an id.")

    def find(self, ids: Ids, what: str) -> Indices:
        """The position of each id, or −1 for one that the graph does not have."""
        if ids.dtype == object and {bool, np.bool_} & set(map(type, ids)):
            raise InputError(
                f"{what} must be node ids, not True and False; for a mask, pass graph.nodes[mask]."
            )
        if self._counting and ids.dtype != object:
            return np.where((ids >= 0) & (ids < len(self.ids)), ids, -1)
        try:
            found: Indices = self._lookup.get_indexer(as_index(ids))
        except TypeError:
            raise InputError(f"{what} must be node ids: numbers, text or tuples.") from None
        if (found < 0).any() and not ids.dtype == self.ids.dtype == np.int64:
            self._match_respelled(ids, found, what)
            self._match_guarded(ids, found)
        return found

    def require(self, ids: Any, what: str) -> Indices:
        """The position of each id; an unknown one is an error."""
        ids = id_array(ids, what)
        found = self.find(ids, what)
        if (found < 0).any():
            raise InputError(self.describe_unknown(ids[found < 0], what))
        return found

    def describe_unknown(self, unknown: Ids, what: str) -> str:
        """A sentence that names ids which the graph lacks, beside some that it has."""
        return (
            f"{what}: {len(unknown):,} of the ids are not in the graph: {some(unknown)}. "
            f"Use the graph's own ids, which begin {some(self.ids[:3])}."
        )

    def _match_guarded(self, ids: Ids, found: Indices) -> None:
        """Fill in `found` for ids such as '=c, which is how our CSV files must write =c."""
        import pandas as pd

        missing = np.flatnonzero(found < 0)
        bare = pd.Series(ids[missing], dtype=object).map(str).str.extract(_GUARDED)[0].dropna()
        if len(bare):
            found[missing[bare.index]] = self._lookup.get_indexer(as_index(bare.to_numpy(object)))

    def _match_respelled(self, ids: Ids, found: Indices, what: str) -> None:
        """Fill in `found` where 1, '1', '01' or '1.0' can only mean one node."""
        import pandas as pd

        missing = np.flatnonzero(found < 0)
        text, key = _spellings(ids[missing])
        own_text, own_key = _spellings(self.ids)
        first = np.flatnonzero(~own_key.duplicated())
        place = pd.Index(own_key.iloc[first]).get_indexer(key)
        hit = place >= 0
        rows, nodes = missing[hit], first[place[hit]]
        found[rows] = nodes

        respelled = text.to_numpy()[hit] != own_text.to_numpy()[nodes]
        unclear = own_key.duplicated(keep=False).to_numpy()[nodes]
        if respelled.any():
            # '7' and '07' side by side are two ids, so they cannot both be one node.
            pairs = pd.DataFrame({"node": found, "text": _spellings(ids)[0]}).drop_duplicates()
            unclear = unclear | np.isin(nodes, pairs["node"][pairs["node"].duplicated()])
        if unclear.any():
            raise InputError(
                f"{what}: the ids {some(ids[rows[unclear]])} are ambiguous, since other ids differ "
                "from them only by type, leading zeros, '.0' or unseen characters. Write them as "
                "the graph does."
            )
        if respelled.any():
            example = np.flatnonzero(respelled)[:1]
            note(
                f"{what}: matched {respelled.sum():,} ids to the graph's by ignoring leading "
                f"zeros, '.0' and unseen characters, such as {some(ids[rows[example]])} to "
                f"{some(self.ids[nodes[example]])}."
            )


def frame_index(frame: Any) -> NodeIndex:
    """The ids of a frame's rows."""
    if has_default_labels(frame.index):
        return NodeIndex(len(frame))
    name = frame.index.name
    return NodeIndex(len(frame), frame.index, name=name if isinstance(name, str) else None)


def number_by_appearance(ends: Any) -> tuple[Indices, Any]:
    """The position of each end among the distinct ids, and those ids."""
    import pandas as pd

    try:
        codes, nodes = pd.factorize(ends)
    except TypeError:
        raise InputError(_UNHASHABLE) from None
    if (codes < 0).any():
        raise InputError(
            f"Edge {np.argmin(codes) // 2} (counting from 0) has a missing end (None or NaN); "
            "correct or remove it."
        )
    if nodes.dtype == object and len(set(map(type, nodes))) > 1:
        twice = pd.Series(nodes).map(str).duplicated().to_numpy()
        if twice.any():
            raise InputError(
                f"The id {nodes[twice][0]} is given both as a number and as text; "
                "convert source and target to one type."
            )
    return codes, nodes
