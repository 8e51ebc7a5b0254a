"""A PyMC or Bambi model as a log density. Importing any of these modules imports PyMC."""
