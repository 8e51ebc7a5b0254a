"""A PyMC or Bambi model as a `Model`. Importing any of these modules imports PyMC."""
