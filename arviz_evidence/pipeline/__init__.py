"""Run the estimators on a Sample and judge them: one Row a method."""
