"""The run-time half of capi.pxd. It has nothing for Python code; see docs/embedding.md."""

from psc_fast import _core

# Where a module that cimports capi.pxd looks for its functions, by name and signature.
__pyx_capi__ = _core.C_FUNCTIONS
