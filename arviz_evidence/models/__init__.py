"""The `Model` that the rest of the package sees, and an adapter for each library."""

from typing import Any

# A pymc.Model, a bambi.Model or a NumPyro function. We import none of these before the user has.
UserModel = Any
