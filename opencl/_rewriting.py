"""A graph without the pulls of tensor diffusion, which take 4 or 8 floats for each sample.

A CPU keeps a few rows of them in its cache. On a GPU they would fill local memory, so each kernel
that reads them is replaced by one that computes those it needs, with the same operations.
"""

from __future__ import annotations

from dataclasses import replace

from .._graph.nodes import NEIGHBOURS, Field, in_order


def _rewritten(field: Field) -> Field:
    if field.kernel not in ("range_limits", "limited_flux", "tensor_flow"):
        return field
    first, pulls, *mask = field.inputs
    if field.kernel == "limited_flux":
        inputs, channels = (*pulls.inputs, first), pulls.inputs[0].channels
        return replace(pulls, kernel="cell_shares", inputs=inputs, channels=channels)
    if field.kernel == "range_limits":
        kernel, third = "pixel_limits", mask
    else:
        kernel, third = (
            ("limited_step", [pulls]) if pulls.kernel == "cell_shares" else ("tensor_step", [])
        )
    return replace(
        field,
        kernel=kernel,
        inputs=(*pulls.inputs[:2], *third),
        constants=(*pulls.constants, *field.constants),
        before=NEIGHBOURS,
        cost=4 * pulls.cost,
    )


def without_pulls(result: Field) -> Field:
    fields, new = in_order(result), dict[Field, Field]()
    if not any(field.kernel == "tensor_flux" for field in fields):
        return result
    for field in fields:
        new[field] = _rewritten(replace(field, inputs=tuple(new.get(f, f) for f in field.inputs)))
    return new[result]
