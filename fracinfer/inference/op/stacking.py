"""The entries of theta as one tensor, in a graph that stays small."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor.subtensor import Subtensor

from fracinfer.inference.op.solve_op import Tensor
from fracinfer.solver.arguments import is_batched, is_known, length_of

_FEW = 24  # entries, which compile fastest one by one


def theta_of(entries: Sequence[Any], tail: Sequence[Tensor]) -> Tensor:
    """Theta as a vector, or for a batch a matrix (member, entry) whose rows share the ``tail``."""
    if any(length_of(entry) != 1 for entry in entries if is_batched(entry)):
        entries = [_unless_single(entry) for entry in entries]
    own = [k for k, entry in enumerate(entries) if is_batched(entry)]
    shared = [k for k, entry in enumerate(entries) if not is_batched(entry)]
    vectors = [*([_stacked([entries[k] for k in shared])] if shared else []), *tail]
    if not own:
        return _joined(vectors)
    rows = _stacked([entries[k] for k in own])
    blocks = [rows, *(pt.broadcast_to(v[:, None], (v.shape[0], rows.shape[1])) for v in vectors)]
    named = pt.concatenate(blocks[: 1 + bool(shared)])[np.argsort(own + shared)]
    members = max(length_of(entries[k]) or 0 for k in own) or None
    return pt.specify_shape(_joined([named, *blocks[1 + bool(shared) :]]).T, (members, None))


def _joined(parts: Sequence[Tensor]) -> Tensor:
    return pt.concatenate(parts) if len(parts) > 1 else parts[0]


def _unless_single(entry: Any) -> Any:
    """The entry, or as a scalar if it is a vector of one value, which serves all members."""
    if not is_batched(entry) or length_of(entry) != 1:
        return entry
    return float(entry[0]) if is_known(entry) else entry[0]


def _stacked(entries: Sequence[Any]) -> Tensor:
    """Numbers go in together, as do the elements of one tensor: hundreds of ``rates[k]``, each
    with its own gradient, would take PyTensor minutes to compile.
    """
    if len(entries) <= _FEW:
        return pt.stack([pt.as_tensor_variable(entry, dtype="float64") for entry in entries])
    sources: dict[Any, list[int]] = defaultdict(list)
    for position, entry in enumerate(entries):
        sources["number" if is_known(entry) else _source_of(entry)].append(position)
    parts = []
    for source, positions in sources.items():
        own = [entries[position] for position in positions]
        if source is None:
            parts.append(pt.stack(own))
        elif isinstance(source, str):
            parts.append(pt.as_tensor_variable(np.array(own)))
        else:
            (tensor, axis), indices = source, [entry.owner.inputs[1].data for entry in own]
            parts.append((tensor.T if axis else tensor)[np.array(indices, np.int64)])
    return pt.concatenate(parts)[np.argsort(np.concatenate(list(sources.values())))]


def _source_of(entry: Tensor) -> tuple[Tensor, int] | None:
    """The tensor and the axis, if the entry is ``tensor[k]`` or ``tensor[:, k]`` for a fixed k."""
    if entry.owner is None or not isinstance(entry.owner.op, Subtensor):
        return None
    tensor, *indices = entry.owner.inputs
    is_element = tensor.ndim - entry.ndim == len(indices) == 1 and isinstance(indices[0], Constant)
    if not is_element:
        return None
    by_axis = entry.owner.op.idx_list
    return tensor, next(axis for axis, index in enumerate(by_axis) if not isinstance(index, slice))
