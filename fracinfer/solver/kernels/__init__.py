"""The stepping kernels, written in Numba and compiled once for all models by `kernel_cache`.

They see only addresses: a typed `Record` (``record``), pointers to doubles, and the
model's functions. They hold no Python objects, so their machine code loads without Numba.
``x_bar`` is an adjoint, the derivative of the final scalar by x; ``x_by_q`` is dx/dq.
"""
